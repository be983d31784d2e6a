"""A running Nabz as an outside program sees it."""

import subprocess

import numpy as np
import requests

from tests.support.server import NABZ, eventually


class Api:
    def __init__(self, url, token):
        self.base, self.http = f"{url}/api/v1", requests.Session()
        self.http.trust_env = False
        self.http.headers["Authorization"] = f"Bearer {token}"

    def items(self, path):
        items, url = [], self.base + path
        while url:
            reply = self.http.get(url, timeout=60)
            reply.raise_for_status()
            items, url = items + reply.json()["items"], reply.json()["next"]
        return items


def replay_233(data_dir, url, key):
    record = data_dir / "mitdb" / "233"
    return subprocess.Popen([NABZ, "replay", record, "--url", url, "--key", key, "--speed", "0"])


def assert_233_arrived(data_dir, api, patient_id):
    """Beat for beat, labelled by a worker, with most of the V beats found from timing alone."""
    from ecg.evaluation.datasets import load

    reference = load(data_dir, "mitdb", "233").beats
    (recording,) = api.items(f"/patients/{patient_id}/recordings")

    def labelled():
        beats = api.items(f"/recordings/{recording['id']}/beats")
        return all(beat["label"] for beat in beats[:-1]) and beats

    beats = eventually(labelled, 180, "the labels")
    assert [round(360 * b["time_s"]) for b in beats] == np.rint(360 * reference.time_s).tolist()
    labels = np.array([beat["label"] for beat in beats])
    assert np.mean(labels[reference.label == "V"] == "V") >= 0.6
