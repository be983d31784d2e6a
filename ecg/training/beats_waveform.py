"""Trains the default for waveforms."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.random import Generator

from ecg.classify import features
from ecg.evaluation.datasets import Record
from ecg.source import Waveform
from ecg.training import Log, corpus, fitting
from ecg.training.corpus import Example
from ecg.weights.store import Weights

DESIGN = fitting.Design(reaches=(1, 2, 4, 8, 16, 1), members=2, steps=2500)


def examples(random: Generator, record: Record, noises: Sequence[Waveform]) -> Iterator[Example]:
    for strip in corpus.strip_variants(random, record, noises, count=20, leads=2):
        rr_s = corpus.broken_intervals(random, strip.time_s)
        seen = features.describe(list(strip.signals), strip.fs, strip.time_s, rr_s)
        yield Example(record.name, strip.label, seen.rhythm, seen.leads.astype(np.float16))


def train(data_dir: Path, seed: int, log: Log) -> Weights:
    return fitting.fit(corpus.gather(data_dir, examples, seed, log), DESIGN, seed, log)
