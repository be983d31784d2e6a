"""Trains the default for beat times as they arrive."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from numpy.random import Generator

from ecg.classify import rr_features
from ecg.evaluation.datasets import Record
from ecg.source import Waveform
from ecg.training import Log, corpus, fitting
from ecg.training.corpus import Example
from ecg.weights.store import Weights

DESIGN = fitting.Design(
    reaches=(0, 0), width=48, members=1, steps=6000, runs=512, run_beats=1, v_odds=1.5
)


def examples(random: Generator, record: Record, _: Sequence[Waveform]) -> Iterator[Example]:
    for time_s, label in corpus.time_variants(random, record, count=8):
        logs = rr_features.log_intervals(corpus.broken_intervals(random, time_s))
        yield Example(record.name, label, rr_features.past_features(logs))


def gather(data_dir: Path, seed: int, log: Log) -> list[Example]:
    surgical = corpus.surgical(data_dir, rr_features.past_features, seed)
    return [*corpus.gather(data_dir, examples, seed, log), *surgical]


def train(data_dir: Path, seed: int, log: Log) -> Weights:
    return fitting.fit(gather(data_dir, seed, log), DESIGN, seed, log)
