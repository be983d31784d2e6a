"""Fits the network on the mistakes of its own previous round.

Many of the network's inputs depend on the beats that it accepted before, so each round runs the
detector itself over new strips and adds what it saw to the training set.
"""

from collections.abc import Callable

import numpy as np
import torch
from numpy.random import Generator

from ecg.detect import tracker
from ecg.detect.frontend import TICK_HZ
from ecg.detect.stream import StreamDetector
from ecg.source import Samples
from ecg.training.qrs.augment import spoil
from ecg.training.qrs.strips import Library, Strip

# Peaks that the previous round got right with ease are thinned, and the rest of them weigh more.
_EASY_KEPT = 0.12
_BATCH = 1024


class _Recorder(StreamDetector):
    """A detector with given weights that keeps the network's inputs."""

    def __init__(self, fs: float, weights: tracker.Weights) -> None:
        self._given = weights
        super().__init__(fs)

    def _load_weights(self) -> tracker.Weights:
        return self._given

    def _feature_rows(self, n_verdicts: int) -> Samples:
        self.features = np.empty((n_verdicts, tracker.N_FEATURES), np.float32)
        return self.features


def _threshold_rule() -> tracker.Weights:
    """Weights for the first round: a beat is a peak of over 40% of the largest one nearby."""
    first = np.zeros((tracker.N_FEATURES + 1, tracker.N_FIRST), np.float32)
    second = np.zeros((tracker.N_FIRST + 1, tracker.N_SECOND), np.float32)
    last = np.zeros((tracker.N_SECOND + 1, 2), np.float32)
    first[tracker.PROMINENCE, 0], first[-1, 0], second[0, 0] = 1, 2, 1
    last[0, 0], last[-1, 0] = 7, -8
    return tracker.Weights(first, second, last)


def _follow_cycles(strip: Strip, time_s: np.ndarray, p_beat: np.ndarray) -> None:
    """Moves the marks of cycles to the point of the cycle that the detector favours."""
    free = strip.beats_s >= strip.cycles_from_s
    if free.sum() < 3:
        return
    marks_s = strip.beats_s[free]
    shifts_s = np.linspace(-0.5, 0.5, 16) * np.median(np.diff(marks_s))
    apart_s = np.abs(time_s[:, None, None] - marks_s - shifts_s[:, None]).min(axis=2)
    support = (p_beat + 0.05) @ np.exp(-((apart_s / 0.04) ** 2))
    strip.beats_s[free] += shifts_s[np.argmax(support)]


def _label(strip: Strip, time_s: np.ndarray, sharpness: np.ndarray) -> tuple[np.ndarray, ...]:
    """Which peaks are beats, and for which of them that is known."""
    known = (time_s > strip.labelled_s[0]) & (time_s < strip.labelled_s[1])
    is_beat = np.zeros(len(time_s), dtype=bool)
    if len(strip.beats_s):
        apart_s = np.abs(time_s[:, None] - strip.beats_s)
        # Of the peaks of one complex the clearest near its label is the beat.
        best = np.argmin(apart_s - 0.02 * sharpness[:, None], axis=0)
        is_beat[best[apart_s[best, np.arange(len(best))] < 0.12]] = True
        known &= is_beat | (apart_s.min(axis=1) > 0.09)
    return is_beat, known


def _examples(rng: Generator, library: Library, weights: tracker.Weights) -> Samples:
    """One strip's rows: the inputs, the two targets, and the weight of each target."""
    strip = library.strip(rng)
    noisy = spoil(rng, library, strip)
    recorder = _Recorder(strip.fs, weights)
    recorder.push(strip.samples)
    peaks = np.flatnonzero(recorder.verdicts[:, 3] == 0)
    if not len(peaks):
        return np.empty((0, tracker.N_FEATURES + 4), np.float32)
    time_s, x = recorder.verdicts[peaks, 0], recorder.features[peaks]
    _follow_cycles(strip, time_s, recorder.verdicts[peaks, 1])
    is_beat, known = _label(strip, time_s, x[:, tracker.PROMINENCE])
    targets = np.stack([is_beat, noisy.take((time_s * TICK_HZ).astype(int), mode="clip")], 1)
    weight = np.stack([known, np.full(len(peaks), 0.3)], 1)
    error = np.abs(recorder.verdicts[peaks, 1:3] - targets) * weight
    chance = np.clip(error.max(axis=1) * 25, _EASY_KEPT, 1)
    rows = np.hstack([x, targets, weight / chance[:, None]]).astype(np.float32)
    return rows[rng.random(len(rows)) < chance]


def fit(
    library: Library, strips_per_round: list[int], seed: int, log: Callable[[str], None]
) -> tracker.Weights:
    rng = np.random.default_rng(seed)
    torch.manual_seed(seed)
    torch.set_num_threads(1)
    sizes = (tracker.N_FEATURES, tracker.N_FIRST, tracker.N_SECOND, 2)
    layers = [torch.nn.Linear(*pair) for pair in zip(sizes, sizes[1:], strict=False)]
    network = torch.nn.Sequential(layers[0], torch.nn.ReLU(), layers[1], torch.nn.ReLU(), layers[2])
    weights, rounds = _threshold_rule(), []
    for number, n_strips in enumerate(strips_per_round, 1):
        rounds.append(np.concatenate([_examples(rng, library, weights) for _ in range(n_strips)]))
        # The threshold rule's histories are unlike the network's, so they are used only once.
        rows = torch.from_numpy(np.concatenate(rounds[1:] or rounds))
        loss = _descend(network, rows, epochs=14 if number == len(strips_per_round) else 4)
        matrices = [torch.vstack([layer.weight.T, layer.bias]).detach() for layer in layers]
        # Half precision halves the file, and the next round sees exactly what would be shipped.
        weights = tracker.Weights(*(m.half().float().contiguous().numpy() for m in matrices))
        log(f"round {number} of {len(strips_per_round)}: {len(rows)} peaks, loss {loss:.4f}")
    return weights


def _descend(network: torch.nn.Module, rows: torch.Tensor, epochs: int) -> float:
    optimizer = torch.optim.AdamW(network.parameters(), weight_decay=0.03, fused=True)
    steps = epochs * -(-len(rows) // _BATCH)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 6e-3, steps, pct_start=0.1)
    for _ in range(epochs):
        total = 0.0
        for batch in torch.randperm(len(rows)).split(_BATCH):
            x, targets, weight = rows[batch].split([tracker.N_FEATURES, 2, 2], dim=1)
            loss = torch.nn.functional.binary_cross_entropy_with_logits(network(x), targets, weight)
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
            schedule.step()
            total += loss.item() * len(batch)
    return 2 * total / float(rows[:, -2].sum())
