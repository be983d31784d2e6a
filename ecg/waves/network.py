"""The wave network: a one-dimensional U-Net that sees about five seconds to either side."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ecg.layers import add_bias, side_by_side
from ecg.source import Samples
from ecg.waves.frontend import STEP
from ecg.weights import store
from ecg.weights.store import Weights

P, QRS, T = range(3)
BEAT_CLASSES = ("N", "S", "V", "paced")
# What is judged on every frame. Each has its own probability, so several may hold at once.
FINDINGS = (
    *("vf", "vt", "af", "flutter", "av_block_2", "av_block_3", "svt", "idioventricular", "noise"),
    *("first_degree_av_block", "bundle_branch_block", "paced"),
)
VERDICTS = ("normal", "af", "other", "unreadable")
_FOLD: ContextVar[int | None] = ContextVar("fold", default=None)
_DILATIONS = (1, 2, 4, 8, 3, 1)

# Name: (taps, inputs, outputs, dilation). The heads are linear, and all others end in a ReLU.
LAYERS = {
    "stem": (5, 2 * STEP, 32, 1),
    "fine": (3, 32, 32, 1),
    "down16": (1, 64, 48, 1),
    "at16": (3, 48, 48, 1),
    "again16": (3, 48, 48, 1),
    "down8": (1, 96, 64, 1),
    "at8": (3, 64, 64, 1),
    "down4": (1, 128, 72, 1),
    **{f"wide{i}": (3, 72, 72, dilation) for i, dilation in enumerate(_DILATIONS)},
    "up8": (1, 72, 128, 1),
    "back8": (3, 64, 64, 1),
    "up16": (1, 64, 96, 1),
    "back16": (3, 48, 48, 1),
    "up32": (1, 48, 64, 1),
    "back32": (3, 32, 32, 1),
    "rhythm": (3, 72, 64, 6),
    "waves_head": (3, 32, 3 * STEP, 1),
    "beats_head": (1, 32, 1 + len(BEAT_CLASSES), 1),
    "findings_head": (1, 64, len(FINDINGS), 1),
    "verdict_head": (1, 128, len(VERDICTS), 1),
}


class Scores(NamedTuple):
    """Log-odds and features, each shaped (windows, time, channels)."""

    # Per tick: P, QRS, T.
    waves: Any
    # Per step: whether a beat is here, then its class.
    beats: Any
    # Per frame: FINDINGS, and what `verdict_head` pools over a strip.
    findings: Any
    features: Any


def forward(x: Any, layer: Callable[[str, Any], Any]) -> Scores:
    """The wiring, for NumPy when serving and PyTorch when training. `x` is (windows, ticks, 2)."""

    def regrouped(values: Any, channels: int) -> Any:
        return values.reshape(len(values), -1, channels)

    def refined(values: Any, *names: str) -> Any:
        for name in names:
            values = values + layer(name, values)
        return values

    at32 = refined(layer("stem", regrouped(x, 2 * STEP)), "fine")
    at16 = refined(layer("down16", regrouped(at32, 64)), "at16", "again16")
    at8 = refined(layer("down8", regrouped(at16, 96)), "at8")
    at4 = refined(layer("down4", regrouped(at8, 128)), *(f"wide{i}" for i in range(6)))
    at8 = refined(at8 + regrouped(layer("up8", at4), 64), "back8")
    at16 = refined(at16 + regrouped(layer("up16", at8), 48), "back16")
    at32 = refined(at32 + regrouped(layer("up32", at16), 32), "back32")
    features = layer("rhythm", at4)
    waves = regrouped(layer("waves_head", at32), 3)
    return Scores(waves, layer("beats_head", at32), layer("findings_head", features), features)


def weights(model: str = "waves") -> Weights:
    """The weights that serve, or within `held_out` those of a cross-validation fold."""
    return _copy(model, _FOLD.get())


@contextmanager
def held_out(fold: int | None) -> Iterator[None]:
    """Uses the copies that never saw this fold's patients. None stands for those that serve."""
    token = _FOLD.set(fold)
    try:
        yield
    finally:
        _FOLD.reset(token)


@cache
def _copy(model: str, fold: int | None) -> Weights:
    copy = store.load_copy(model, "" if fold is None else f"fold{fold}")
    return {name: values.astype(np.float32) for name, values in copy.items()}


def run(weights: Weights, x: Samples) -> Scores:
    return forward(x, partial(apply, weights))


def apply(weights: Weights, name: str, x: Samples) -> Samples:
    """One zero-padded convolution. Its kernel is (taps * inputs, outputs)."""
    taps, inputs, outputs, dilation = LAYERS[name]
    count, length, _ = x.shape
    rows = side_by_side(np.ascontiguousarray(x, np.float32), taps, dilation) if taps > 1 else x
    y = rows.reshape(count * length, taps * inputs) @ weights[f"{name}.kernel"]
    add_bias(y, weights[f"{name}.bias"], -np.inf if name.endswith("_head") else 0.0)
    return y.reshape(count, length, outputs)


def probability(log_odds: Any) -> Any:
    return 0.5 + 0.5 * np.tanh(0.5 * log_odds)


def softmax(scores: Samples) -> Samples:
    raised = np.exp(scores - scores.max(axis=-1, keepdims=True))
    return raised / raised.sum(axis=-1, keepdims=True)
