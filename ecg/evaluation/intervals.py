"""PR, QRS and QT against cardiologists' wave marks, cross-validated by patient."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from ecg.analysis import analyze
from ecg.annotated import Record
from ecg.evaluation import Cell, Log, Table, datasets
from ecg.source import ArrayWaveform, Samples, Source
from ecg.waves.marks import Floats
from ecg.waves.measure import INTERVALS

Method = Callable[[Samples, float], Floats]


def evaluate(data_dir: Path, log: Log) -> Iterator[Table]:
    methods: dict[str, Method] = {"Nabz": _ours}
    try:
        import neurokit2  # noqa: F401

        methods["NeuroKit2"] = _neurokit
    except ImportError:
        log("intervals: NeuroKit2 is not installed, so its rows are left out")
    rows: list[list[Cell]] = []
    for title, database, leads in (
        ("ludb12, lead II", "ludb12", ["ii"]),
        ("ludb12, I, V1 and V5", "ludb12", ["i", "v1", "v5"]),
        ("qtdb, first lead", "qtdb", ["qc"]),
    ):
        log(f"intervals: {title}")
        # The networks have all seen mitdb's patients, some of whom qtdb repeats.
        names = datasets.record_names(data_dir, database)
        chosen = [
            (n, lead) for n in names if datasets.fold_of(database, n) is not None for lead in leads
        ]
        strips = [_strip(datasets.load(data_dir, database, *one)) for one in chosen]
        truth = np.array([reference for _, _, reference in strips])
        for name, method in methods.items():
            found = []
            for (record, _), (samples, fs, _) in zip(chosen, strips, strict=True):
                with datasets.blind_to(database, record):
                    found.append(method(samples, fs))
            errors = np.abs(found - truth)
            given = 100 * np.isfinite(errors).sum(axis=0) / np.isfinite(truth).sum(axis=0)
            rows.append(
                [title, name, len(strips), *np.nanmean(errors, axis=0).tolist(), *given.tolist()]
            )
    names = ["PR", "QRS", "QT"]
    yield Table(
        "Intervals, cross-validated: mean absolute error in ms, and percent of strips given",
        ["Data", "Method", "Strips", *names, *(f"{name} given" for name in names)],
        rows,
        "Each strip's median against the median of its marked beats.",
        decimals=1,
    )


def _strip(record: Record) -> tuple[Samples, float, Floats]:
    """The marked lead around its marks, its rate, and the medians of its marked beats."""
    waveform, waves, each = record.waveform, record.waves, []
    for onset_s, _, offset_s in waves["qrs"]:
        before_s, after_s = onset_s - waves["p"][:, 0], waves["t"][:, 2] - onset_s
        pr_s = min(before_s[(before_s > 0) & (before_s < 0.45)], default=np.nan)
        qt_s = min(after_s[(after_s > 0) & (after_s < 0.85)], default=np.nan)
        each.append([pr_s, offset_s - onset_s, qt_s])
    known = [column[np.isfinite(column)] for column in 1000 * np.array(each).T]
    reference = np.array([np.median(column) if len(column) > 1 else np.nan for column in known])
    lead = waveform.leads.index(record.annotator) if record.annotator in waveform.leads else 0
    first_s, last_s = waves["qrs"][[0, -1], 1]
    start, stop = (np.array([first_s - 3, min(last_s + 3, first_s + 60)]) * waveform.fs).astype(int)
    return waveform.read(lead, max(start, 0), min(stop, waveform.n_samples)), waveform.fs, reference


def _ours(samples: Samples, fs: float) -> Floats:
    intervals = analyze(Source(ArrayWaveform(samples, fs))).summary["intervals"] or {}
    return np.array([intervals.get(name) or np.nan for name in INTERVALS[:3]])


def _neurokit(samples: Samples, fs: float) -> Floats:
    import neurokit2

    clean = neurokit2.ecg_clean(samples.astype(float), sampling_rate=round(fs))
    peaks = neurokit2.ecg_peaks(clean, sampling_rate=round(fs))[1]
    try:
        marks = neurokit2.ecg_delineate(clean, peaks, round(fs), method="prominence")[1]
        p, onset, offset, t = (
            np.array(marks[f"ECG_{name}"], float)
            for name in ("P_Onsets", "R_Onsets", "R_Offsets", "T_Offsets")
        )
        return 1000 / fs * np.nanmedian([onset - p, offset - onset, t - onset], axis=1)
    except (ValueError, IndexError):
        return np.full(3, np.nan)
