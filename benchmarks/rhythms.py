"""HRV beside NeuroKit2, and the CPU time of rhythms and summary against it.

python -m benchmarks.rhythms DATA    (needs `pip install neurokit2`)
"""

import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import neurokit2
import numpy as np

from ecg.evaluation import Cell, Table
from ecg.evaluation.datasets import load, record_names
from ecg.results import Beats
from ecg.rhythm import LIVE_CONTEXT_S, find_episodes
from ecg.summary import summarize

_PEER_NAMES = {
    "sdnn_ms": "HRV_SDNN",
    "sdann_ms": "HRV_SDANN5",
    "rmssd_ms": "HRV_RMSSD",
    "pnn50_pct": "HRV_pNN50",
    "lf_hf": "HRV_LFHF",
}


def hrv_table(data_dir: Path) -> Table:
    """Half hours of nsrdb with only N beats and no dropout, so that both see the same intervals.

    LF/HF is compared on the first five minutes, the length it is defined for.
    """
    apart: dict[str, list[float]] = {name: [] for name in _PEER_NAMES}
    for name in record_names(data_dir, "nsrdb"):
        day = load(data_dir, "nsrdb", name).beats
        for start_s in range(0, 72_000, 3600):
            beats = day[(day.time_s >= start_s) & (day.time_s < start_s + 1800)]
            rr_s = np.diff(beats.time_s)
            if (beats.label != "N").any() or np.abs(np.diff(np.log(rr_s))).max() > 0.4:
                continue
            short = beats[beats.time_s < start_s + 300]
            peer = neurokit2.hrv_time(_peaks(beats), 128).join(
                neurokit2.hrv_frequency(_peaks(short), 128)
            )
            ours = _hrv(beats) | {"lf_hf": _hrv(short)["lf_hf"]}
            for measure, column in _PEER_NAMES.items():
                if theirs := float(peer[column].iloc[0]):
                    apart[measure].append(100 * abs(ours[measure] / theirs - 1))
    rows: list[list[Cell]] = [
        [measure, len(values), float(np.median(values)), max(values)]
        for measure, values in apart.items()
    ]
    columns = ("Measure", "Stretches", "Median difference %", "Largest %")
    return Table(f"HRV against NeuroKit2 {neurokit2.__version__}", columns, rows)


def speed_table(data_dir: Path) -> Table:
    day = load(data_dir, "nsrdb", "16265").beats
    day = day[day.time_s < 86_400]
    window = day[(day.time_s > 3600) & (day.time_s < 3600 + LIVE_CONTEXT_S)]
    episodes = find_episodes(day, timing_only=False)
    jobs: dict[str, Callable[[], object]] = {
        "NeuroKit2 hrv_time, 24 h": lambda: neurokit2.hrv_time(_peaks(day), 128),
        "summarize with all HRV, 24 h": lambda: summarize(day, episodes, 0, 86_400),
        "find_episodes, 24 h": lambda: find_episodes(day, timing_only=False),
        "find_episodes, live window": lambda: find_episodes(window, timing_only=False),
    }
    cpu_ms = {name: _cpu_ms(job) for name, job in jobs.items()}
    peer_ms = next(iter(cpu_ms.values()))
    rows = [(name, ms, ms / peer_ms) for name, ms in cpu_ms.items()]
    return Table("CPU time", ("Job", "ms", "Against the first row"), rows, decimals=4)


def _peaks(beats: Beats) -> np.ndarray:
    return np.round((beats.time_s - beats.time_s[0]) * 128).astype(int)


def _hrv(beats: Beats) -> dict[str, float]:
    return summarize(beats, [], beats.time_s[0], beats.time_s[-1])["hrv"]


def _cpu_ms(job: Callable[[], object]) -> float:
    job()
    began_s, runs = time.process_time(), 0
    while time.process_time() - began_s < 1:
        job()
        runs += 1
    return 1000 * (time.process_time() - began_s) / runs


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for table in (hrv_table, speed_table):
        print(table(Path(sys.argv[1])).markdown(), end="\n\n")
