"""What a doctor waits for after a correction, on a day's recording and on fourteen days'.

    python -m benchmarks.corrections

Both are lists of RR intervals with ventricular ectopy, corrected through the viewer's own route.
"""

import io
import itertools
import time
from collections.abc import Callable
from datetime import timedelta

import numpy as np
from flask.testing import FlaskClient

from benchmarks.growth import DAY_S, medians_ms
from benchmarks.harness import Sensor, Site, seeded, tidy_database
from ecg.synthetic import synthesize_beats
from models.base import now
from models.db.connections import tenant
from services import republishing
from webapp.app import create_app
from webapp.uploads.service import store_upload
from workers import full


def analysed(site: Site, sensor: Sensor, days: int) -> tuple[str, np.ndarray]:
    time_s = synthesize_beats(days * DAY_S - 60, rhythm="ventricular_ectopy").time_s
    rr_ms = np.diff(np.rint(1000 * time_s).astype(int))
    file = io.BytesIO("\n".join(map(str, ["rr_ms", *rr_ms.tolist()])).encode())
    with tenant(site.clinic_id) as session:
        began = now() - timedelta(days=days)
        id_ = str(store_upload(session, sensor.patient_id, [("rr.csv", file)], started_at=began).id)
    full.analyze_recording(site.clinic_id, id_)
    return id_, np.cumsum(rr_ms) / 1000


def correct(client: FlaskClient, id_: str, **body: object) -> None:
    reply = client.post(f"/recordings/{id_}/corrections", json=body)
    assert reply.status_code == 200, reply.text


def main() -> None:
    with seeded(2) as site:
        client = create_app(WTF_CSRF_ENABLED=False).test_client()
        client.post("/login", data={"email": site.email, "password": site.password})
        both = [analysed(site, *pair) for pair in zip(site.sensors, (1, 14), strict=True)]
        tidy_database()

        def stepping(
            id_: str, time_s: np.ndarray, length_s: float, **body: str
        ) -> Callable[[], None]:
            places_s = itertools.cycle(
                np.random.default_rng(int(length_s)).choice(time_s[:-100], 99)
            )
            return lambda: correct(
                client, id_, **body, start_s=(at_s := next(places_s)), end_s=at_s + length_s
            )

        for name, length_s, body in (
            ("Relabelling a beat", 0, {"action": "relabel", "label": "Q"}),
            ("Marking noise", 10, {"action": "mark", "kind": "noise"}),
        ):
            one, many = medians_ms(
                *(stepping(id_, time_s, length_s, **body) for id_, time_s in both)
            )
            print(
                f"{name}: {one:.0f} ms at a day, {many:.0f} ms at 14 days; ratio {many / one:.2f}"
            )

        for days, (id_, _) in zip((1, 14), both, strict=True):
            listed = client.get(f"/recordings/{id_}/review/worklist").get_json()
            card = max((c for c in listed["cards"] if c["label"] != "N"), key=lambda c: c["count"])
            began = time.perf_counter()
            chosen = {"key": card["key"], "count": card["count"], "until_s": listed["until_s"]}
            correct(client, id_, action="card", label="N", **chosen)
            shown = time.perf_counter()
            republishing.redo_owed_results(site.clinic_id, id_)
            print(
                f"A card of {card['count']:,} beats over {days} days: labels in "
                f"{shown - began:.2f} s, a worker's rhythms "
                f"{time.perf_counter() - shown:.2f} s later"
            )


if __name__ == "__main__":
    main()
