"""Each fuzzing target: the files that it starts from, and what must hold for any input."""

import gzip
import warnings
from datetime import date

import numpy as np

from ecg.errors import InputError
from ecg.readers import read, wfdb_annotations
from ecg.results import Beats
from ecg.source import ArrayWaveform
from ecg.writers import Export, edf, wfdb_record
from tests.ecg.readers import devices, makers
from tests.ecg.readers.devices import lines

# The last byte of an input picks one of these.
_CHOICES = [{}, {}, {"fs": 250}, {"unit": "ms"}, {"unit": "uV", "fs": 130}, {"column": "2"}]


def _export():
    waveform = ArrayWaveform(devices.millivolts(100, 2), 100)
    return Export(waveform, Beats.of([0.5, 1.3]), (), devices.START)


def _text():
    counts, rr = devices.counts(100, 3), makers.some_intervals().astype(int)
    packets = counts.reshape(-1, 10).tolist()
    ends = list(zip(np.cumsum(rr) // 1000, rr, strict=True))
    texts = [
        *(make()[:1500] for make in (devices.csv, devices.apple_watch, devices.polar_ecg)),
        *(make()[:1500] for make in (devices.rr_list, devices.polar_rr, devices.opensignals)),
        " ".join(map(str, counts)),
        "Time;RR\n" + lines(f"4 Mar 2024 10:15:{s:02} PM;{v}" for s, v in ends),
        lines(f"{45355 + s / 86400:.8f},70,on,{v},{v}" for s, v in ends),
        "# fs=360\nR peak sample\n" + lines(np.cumsum(rr) // 3),
        "t,ecg\n" + lines(f'{100 * i},"{row}"' for i, row in enumerate(packets)),
        lines(f"{100 * i},{str(row)[1:-1]}" for i, row in enumerate(packets)),
        "ms,ecg\n" + lines(f"{i * 10 if i % 9 == 8 else ''},{v}" for i, v in enumerate(counts)),
        "Interval=\t0.01 s\nChannelTitle=\tECG\nRange=\t2 mV\n" + lines(counts[:99]),
    ]
    return [text.encode() for text in texts]


def _wfdb():
    header = b"r 2 250 500 10:00:00 01/03/2026\ns.dat 212 200(3)/mV 12 0 0 0 0 II\ns.dat 212\n"
    return [header, b"r 1 250\ns.dat 8x2:3+4 10\n", b"r/3 1 250\ns 100\n~ 50\ns 100\n"]


def _holter():
    plus = b"".join(edf.write(_export()))
    return [plus, plus.replace(b"EDF+C", b"EDF+D"), devices.ishne(np.ones((50, 3)), [5, 6, 7])]


def _carts():
    tables = [{}, {"table": "own", "differences": 1}, {"table": None}, {"reference": True}]
    return [*(makers.scp(1, **each) for each in tables), makers.heal_force(2), makers.kardia(2, 1)]


def _wrapped():
    """Formats that a library decodes, and whose meaning we read.

    MATLAB files are of version 4: a damaged one of version 5 can crash SciPy, and so end the run.
    """
    rr, ecg = makers.some_intervals(), devices.millivolts(100, 2)
    variables = {"ecg": ecg, "t": np.arange(200) / 100}, {"rr": rr, "fs": 250}
    return [
        makers.dicom(1),
        makers.fit(rr[:9]),
        *(makers.matlab("4", **each) for each in variables),
    ]


def _exports():
    rr = makers.some_intervals()
    watches = makers.withings(seconds=5), makers.fitbit(seconds=6), makers.fitbit(True, 6)
    return [*watches, makers.polar_hrm(rr), makers.empatica(rr), b"%PDF-1.4\nstream\nKardia"]


def _archives():
    rr = devices.rr_list()[:200]
    book = makers.workbook(a=[["notes"]], b=[["rr_ms"], [800], [810], (900, 90, "x")])
    return [makers.zipped({"a/b.txt": rr, "c.txt": rr}), gzip.compress(rr.encode()), book]


def _roster():
    people = 'Name;Born;Sex;Phone\nDemo One;13/02/1970;f;0123\n"Demo, Two";1349/11/24;m;\nTotal;2\n'
    book = makers.workbook(a=[["Name", "Birth date"], ["Demo One", date(1970, 2, 13)]])
    return [people.encode(), people.encode("utf-16"), "name\nDémo".encode("cp1252"), book]


SEEDS = {
    "text": _text,
    "exports": _exports,
    "xml": lambda: [makers.hl7(1), makers.muse(1), makers.sierra(1).decode("utf-16").encode()],
    "scp_kardia": _carts,
    "edf_ishne": _holter,
    "wfdb": lambda: [*_wfdb(), b"".join(dict(wfdb_record.files(_export(), "r"))["r.atr"])],
    "dicom_fit_matlab": _wrapped,
    "archives": _archives,
    "roster": _roster,
}


def seeds(target):
    return [seed + b"\0" for seed in SEEDS[target]()]


def run(target, data, folder):
    """Whatever the bytes, the answer is a usable result or one line that says why not."""
    content, choices = data[:-1], _CHOICES[(data or b"\0")[-1] % len(_CHOICES)]
    path = folder / {"wfdb": "r.hea", "dicom_fit_matlab": "file.mat"}.get(target, "file")
    path.write_bytes(content)
    try:
        with warnings.catch_warnings(action="ignore"):
            if target == "roster":
                from webapp.admin.roster import reading

                reading.read(content, {}, date(2026, 3, 1))
                return
            if target == "wfdb":
                (folder / "s.dat").write_bytes(bytes(range(256)) * 8)
                (folder / "s.hea").write_text("s 1 250 100\ns.dat 16\n")
                if content[-2:] == b"\0\0":
                    wfdb_annotations.read(path)
            _check(read(path, **choices))
    except InputError as error:
        assert len(str(error).splitlines()) == 1 or target == "roster"


def _check(source):
    assert source.reading.isprintable() or "\u200c" in source.reading
    if waveform := source.waveform:
        stop = waveform.n_samples
        window = waveform.read(len(waveform.leads) - 1, max(stop - 5000, 0), stop)
        assert window.dtype == np.float32 and len(window) == min(stop, 5000) > 0
        assert not np.isinf(window).any()
    else:
        assert (np.diff(source.beat_times_s) > 0).all()
