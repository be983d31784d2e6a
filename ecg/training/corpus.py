"""The records that the default models learn from, and their augmented variants. Never DS2."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from ecg.classify.intervals import intervals_s
from ecg.classify.rr_features import Floats, Rows, log_intervals
from ecg.classify.shapes import bridged
from ecg.evaluation import confusion, datasets, vitaldb
from ecg.evaluation.confusion import NONE, N, Q, V
from ecg.source import Waveform
from ecg.training import Log, augment_rhythm, augment_signal
from ecg.training.augment_rhythm import TIMING_RHYTHMS, WAVEFORM_RHYTHMS
from ecg.training.augment_signal import Strip

PACED = ("102", "104", "107", "217")


@dataclass(frozen=True)
class Example:
    """The features and classes of one sequence of beats."""

    patient: str
    label: NDArray[np.intp]
    rhythm: Rows
    leads: NDArray[np.floating] | None = None


def records(data_dir: Path) -> list[datasets.Record]:
    """DS1, the paced records that neither DS1 nor DS2 has, and `svdb`."""
    mitdb = [datasets.load(data_dir, "mitdb", name) for name in datasets.DS1 + PACED]
    svdb = datasets.record_names(data_dir, "svdb")
    return mitdb + [datasets.load(data_dir, "svdb", name) for name in svdb]


def gather(
    data_dir: Path,
    examples: Callable[[Generator, datasets.Record, Sequence[Waveform]], Iterator[Example]],
    seed: int,
    log: Log,
) -> list[Example]:
    """The examples of every training record."""
    noises = [datasets.load(data_dir, "nstdb", name).waveform for name in ("em", "ma", "bw")]
    gathered: list[Example] = []
    waiting = records(data_dir)
    for done, record in enumerate(waiting, start=1):
        gathered += examples(np.random.default_rng([seed, done]), record, noises)
        if done % 20 == 0 or done == len(waiting):
            log(f"features of {done} of {len(waiting)} records")
    return gathered


def _labels(record: datasets.Record) -> NDArray[np.intp]:
    """Paced beats count as the patient's normal ones; `conduction` marks them afterwards."""
    label = confusion.codes(record.beats.label)
    return np.where(record.beats.paced, N, np.where(label == Q, NONE, label))


def strip_of(record: datasets.Record) -> Strip:
    waveform = record.waveform
    leads = [bridged(waveform.read(k, 0, waveform.n_samples)) for k in range(len(waveform.leads))]
    return Strip(np.array(leads[:2]), waveform.fs, record.beats.time_s, _labels(record))


def strip_variants(
    random: Generator,
    record: datasets.Record,
    noise: Sequence[Waveform],
    count: int,
    leads: int,
) -> Iterator[Strip]:
    """The record as it is, then `count` altered parts of it, a few cut into short strips."""
    whole = strip_of(record)
    yield Strip(whole.signals[:leads], whole.fs, whole.time_s, whole.label)
    for _ in range(count):
        start_s = float(
            np.clip(random.uniform(-300, record.duration_s), 0, record.duration_s - 600)
        )
        strip = whole.between(max(start_s, 0), start_s + 600)
        strip = augment_signal.other_leads(random, strip, int(random.integers(leads)) + 1)
        if random.random() < 0.2:
            strip = augment_signal.with_fusion(random, strip)
        if random.random() < 0.12:
            strip = augment_signal.with_bundle_branch_block(random, strip)
        if random.random() < 0.5:
            plan = augment_rhythm.rewrite(random, strip.time_s, strip.label, WAVEFORM_RHYTHMS)
            strip = augment_signal.with_rhythm(random, strip, plan)
        strip = augment_signal.with_noise(random, strip, noise, random.choice([0, 0.15, 0.4]))
        strip = augment_signal.with_detector_errors(random, strip)
        # A faster or slower heart, with every wave scaled alike.
        fs = round(strip.fs * random.uniform(0.88, 1.14))
        strip = Strip(strip.signals, fs, strip.time_s * strip.fs / fs, strip.label)
        if random.random() < 0.12:
            edges_s = np.cumsum(random.choice([10, 10, 30, 60], 16))
            pieces = map(strip.between, edges_s, edges_s[1:])
            yield from (piece for piece in pieces if len(piece.label))
        else:
            yield strip


def time_variants(
    random: Generator, record: datasets.Record, count: int
) -> Iterator[tuple[Floats, NDArray[np.intp]]]:
    """Beat times and classes: the record's own, then at other rates and with beats lost."""
    original_s, original = record.beats.time_s, _labels(record)
    yield original_s, original
    for _ in range(count):
        time_s, label = original_s, original
        if random.random() < 0.6:
            plan = augment_rhythm.rewrite(random, time_s, label, TIMING_RHYTHMS)
            time_s, label = np.cumsum(plan.rr_s), plan.label
        # Detectors place a wide beat less surely than a narrow one.
        time_s = time_s + (label == V) * random.normal(0, 0.012)
        time_s = random.normal(time_s * random.uniform(0.8, 1.25), random.uniform(0, 0.005))
        kept = random.random(len(label)) > random.choice([0, 0, 0.003, 0.03])
        time_s, label = time_s[kept], label[kept]
        if random.random() < 0.12:
            edges = np.cumsum(random.choice([10, 30, 60, 200], len(label) // 100))
            pieces = zip(np.split(time_s, edges), np.split(label, edges), strict=True)
            yield from (piece for piece in pieces if len(piece[0]))
        else:
            yield time_s, label


def surgical(data_dir: Path, features: Callable[[Floats], Rows], seed: int) -> Iterator[Example]:
    """Examples for a timing model from `vitaldb`: as recorded, and at other rates."""
    random = np.random.default_rng(seed)
    for case in vitaldb.cases(data_dir):
        for run in case.runs:
            label = np.where(run.label == "Q", NONE, confusion.codes(run.label))
            for speed in (1, *random.uniform(0.8, 1.25, 3)):
                time_s = random.normal(run.time_s * speed, random.uniform(0, 0.003))
                logs = log_intervals(broken_intervals(random, time_s))
                yield Example(case.name, label, features(logs))


def broken_intervals(random: Generator, time_s: Floats) -> Floats:
    """Intervals with a few unknown, as after noise or a gap."""
    rr_s = intervals_s(time_s, ())
    rr_s[random.random(len(rr_s)) < 0.002] = np.nan
    return rr_s
