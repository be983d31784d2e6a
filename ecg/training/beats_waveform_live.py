"""Trains the default for a waveform as it arrives."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.random import Generator

from ecg.classify import live_features, rr_features, shapes
from ecg.evaluation.datasets import Record
from ecg.source import Waveform
from ecg.training import Log, corpus, fitting
from ecg.training.corpus import Example
from ecg.weights.store import Weights

DESIGN = fitting.Design(
    reaches=(0,), width=48, lead_width=64, members=2, steps=5000, runs=512, run_beats=1
)


def examples(random: Generator, record: Record, noises: Sequence[Waveform]) -> Iterator[Example]:
    for strip in corpus.strip_variants(random, record, noises, count=14, leads=1):
        logs = rr_features.log_intervals(corpus.broken_intervals(random, strip.time_s))
        windows = shapes.centred(strip.signals[0], strip.fs, strip.time_s)
        spiky = np.zeros(len(logs), dtype=bool)
        seen = live_features.follow(
            live_features.empty_memory(), windows, spiky, logs, np.roll(logs, -1)
        )
        leads = seen.features[None].astype(np.float16)
        yield Example(record.name, strip.label, rr_features.past_features(logs), leads)


def train(data_dir: Path, seed: int, log: Log) -> Weights:
    return fitting.fit(corpus.gather(data_dir, examples, seed, log), DESIGN, seed, log)
