"""Made-up recordings, written as each device or app writes them."""

import json
import struct
from datetime import datetime, timedelta
from functools import cache

import numpy as np

from ecg.synthetic import synthesize, synthesize_beats

START = datetime.fromisoformat("2026-03-01T23:59:55")


@cache
def millivolts(fs, seconds=10, seed=1):
    waveform, _ = synthesize(seconds, fs=fs, seed=seed)
    return np.round(waveform.read(0, 0, waveform.n_samples).astype(float), 3)


def counts(fs, seconds=10, centre=512):
    return np.round(millivolts(fs, seconds) * 150 + centre).astype(int)


@cache
def rr_ms(rhythm="ventricular_ectopy", seconds=240):
    return np.round(np.diff(synthesize_beats(seconds, rhythm=rhythm, seed=2).time_s) * 1000)


def lines(rows):
    return "".join(f"{row}\n" for row in rows)


def csv(fs=250):
    return "time_s,ecg_mV\n" + lines(f"{i / fs:.3f},{v:.3f}" for i, v in enumerate(millivolts(fs)))


def rr_list():
    return "rr_ms\n" + lines(f"{rr:.0f}" for rr in rr_ms())


def apple_watch(rate="Sample Rate,511.562 hertz", lead="Lead,Lead I", unit="Unit,µV", mark="."):
    head = [
        "Name,Demo Patient",
        'Date of Birth,"Jan 1, 1970"',
        "Recorded Date,2026-03-01 10:15:00 +0330",
        "Classification,Sinus Rhythm",
        "Symptoms,",
        "Software Version,1.90",
        'Device,"Watch6,2"',
        *(rate, "", "", lead, unit, ""),
    ]
    return lines(head + [f"{v:.6g}".replace(".", mark) for v in apple_microvolts()])


def apple_microvolts():
    signal = millivolts(511.562) * 1000
    return np.round(signal + np.random.default_rng(0).uniform(-0.5, 0.5, len(signal)), 2)


def polar_ecg(keep=slice(None)):
    rows = [
        f"{(START + timedelta(seconds=i / 130)).isoformat(timespec='milliseconds')};"
        f"{599616050941733632 + i * 7692308};{i * 7.692308:.6f};{v * 1000:.0f}"
        for i, v in enumerate(millivolts(130, 20))
    ]
    head = "Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [uV]"
    return lines([head, *np.array(rows)[keep]])


def polar_rr(keep=slice(None)):
    """The strap sends once a second, so a stamp is up to a second late and may be shared."""
    stamps = [START + timedelta(seconds=s) for s in np.ceil(np.cumsum(rr_ms()) / 1000)]
    rows = [
        f"{at.isoformat(timespec='milliseconds')};{rr:.0f}"
        for at, rr in zip(stamps, rr_ms(), strict=True)
    ]
    return lines(["Phone timestamp;RR-interval [ms]", *np.array(rows)[keep]])


def opensignals(keep=slice(None), sensors=("EDA", "ECGBIT")):
    device = {
        "sensor": sensors,
        "column": ["nSeq", "I1", "I2", "O1", "O2", "A1", "A2"],
        "label": ["A1", "A2"],
        "time": "9:39:1.250",
        "date": "2026-3-1",
        "comments": "",
        "sampling rate": 1000,
        "resolution": [4, 1, 1, 1, 1, 10, 10],
    }
    head = [
        "# OpenSignals Text File Format. Version 1",
        "# " + json.dumps({"00:00:00:00:00:01": device}),
        "# EndOfHeader",
    ]
    rows = [f"{i % 16}\t0\t0\t0\t0\t{300 + i // 999}\t{v}\t" for i, v in enumerate(counts(1000, 5))]
    return lines([*head, *np.array(rows)[keep]])


def ishne(samples, codes, fs=200, announced=None):
    """`samples` are counts of 2.5 microvolts, shaped (samples, leads)."""
    head = bytearray(b"ISHNE1.0".ljust(522, b"\0"))
    struct.pack_into("<4i", head, 10, 6, announced or len(samples), 522, 528)
    struct.pack_into("<3h", head, 138, 1, 3, 2026)
    struct.pack_into("<4h", head, 150, 8, 30, 5, len(codes))
    struct.pack_into("<12h", head, 158, *codes, *[-9] * (12 - len(codes)))
    struct.pack_into("<12h", head, 206, *[2500] * len(codes), *[-9] * (12 - len(codes)))
    struct.pack_into("<h", head, 272, fs)
    return bytes(head) + b"notes\0" + samples.astype("<i2").tobytes()


def everything(waveform, lead=0):
    return waveform.read(lead, 0, waveform.n_samples)
