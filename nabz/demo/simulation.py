"""Simulated devices, which reach the server over HTTP like real ones."""

import logging
import math
import secrets
import threading
from pathlib import Path

from ecg.detect import detect
from ecg.errors import InputError
from ecg.readers import read
from ecg.source import Source
from ecg.synthetic import synthesize
from nabz.demo.cast import CLINICS, DemoPatient, device_name
from nabz.demo.clinics import Description
from nabz.simulator import PlaybackError, Player

log = logging.getLogger(__name__)

LOOP_S = 1800
# Sent at once, so that the live view is full from the first look.
HEAD_START_S = 120


def find_records(folder: Path) -> list[Path]:
    headers = sorted(folder.glob("*.hea")) or sorted(folder.glob("mitdb/*.hea"))
    if not headers:
        raise InputError(f"There is no WFDB record (.hea) in {folder}")
    return headers


def start(url: str, clinics: list[Description], records: list[Path], stop: threading.Event) -> None:
    keys = {device["name"]: device["key"] for clinic in clinics for device in clinic["devices"]}
    cast = [patient for clinic in CLINICS for patient in clinic.patients]
    for i, patient in enumerate(cast):
        if key := keys.get(device_name(patient)):
            record = records[i * len(records) // len(cast)] if records else None
            player = Player(
                url,
                key,
                protocol=patient.protocol,
                head_start_s=HEAD_START_S,
                loop=True,
                battery_percent=90 - 10 * i,
                patience_s=math.inf,
                stop=stop,
            )
            threading.Thread(target=_play, args=(player, patient, record), daemon=True).start()


def _play(player: Player, patient: DemoPatient, record: Path | None) -> None:
    try:
        if record is None:
            waveform, beats = synthesize(LOOP_S, rhythm=patient.rhythm, seed=secrets.randbits(16))
            player.play(Source(waveform, beats.time_s))
        elif (signal := read(record).waveform) is not None:
            detection = detect(signal)
            player.lead = detection.lead
            player.play(Source(signal, detection.time_s))
    except (InputError, PlaybackError) as error:
        log.warning("%s stopped: %s", device_name(patient), error)
