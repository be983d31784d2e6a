"""The default detector for one lead, fed in chunks of any size."""

import struct

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ecg.detect import frontend, quality, tracker
from ecg.detect.detection import Detection
from ecg.detect.frontend import TICK_HZ
from ecg.errors import InputError
from ecg.results import Episode
from ecg.source import Samples
from ecg.spans import merge_spans, unusable_span

MIN_FS, MAX_FS = 50.0, 20_000.0

_HISTORY = tracker.LOOK_BACK + tracker.LOOK_AHEAD
# Enough level line to bring out every beat that is still undecided.
_DRAIN_S = 1.0
# After this much level line the history holds nothing else, so the rest of a gap can be skipped.
_FORGET_S = _HISTORY / TICK_HZ + _DRAIN_S
# The format's tag, the rate, then the counts of samples filtered, ticks made and samples skipped.
_HEADER = struct.Struct("<4sdqqq")
_TAG = b"QRS2"
_LAYER_SHAPES = [
    (tracker.N_FEATURES + 1, tracker.N_FIRST),
    (tracker.N_FIRST + 1, tracker.N_SECOND),
    (tracker.N_SECOND + 1, 2),
]


def check_rate(fs: float) -> None:
    if not MIN_FS <= fs <= MAX_FS:
        raise InputError(
            f"Beats cannot be found at {fs:g} samples a second: "
            f"the rate must be from {MIN_FS:g} to {MAX_FS:g} Hz"
        )


class StreamDetector:
    """Finds beats about 0.6 s after they happen. How the samples are chunked changes nothing.

    Each call returns only what is new, in seconds from the first sample. An unusable span comes
    out in abutting pieces while it lasts, and may begin a few seconds before the chunk that shows
    it: `merge_spans` joins the pieces.
    """

    def __init__(self, fs: float) -> None:
        check_rate(fs)
        self.fs = float(fs)
        self.weights = self._load_weights()
        # The compiled loops check no bounds, and an upgrade can swap the file under a process.
        if [layer.shape for layer in self.weights] != _LAYER_SHAPES:
            raise RuntimeError("The detector's weights do not fit its code: restart or reinstall")
        # The last push's rows of (time_s, p_beat, p_noise, is_beat, obscures).
        self.verdicts: NDArray[np.float64] = np.empty((0, 5))
        self._taps = frontend.low_pass(self.fs)
        self._filtered = self._ticks = self._skipped = 0
        self._screen = quality.Screen(self.fs)
        self._noise = np.zeros(1, quality.NOISE)
        self._tracker = np.zeros(1, tracker.STATE)
        self._raw = np.zeros(self._taps.shape[1], np.float32)
        self._history = np.zeros((2, _HISTORY), np.float32)

    @property
    def n_samples(self) -> int:
        """How many samples have been pushed or skipped."""
        return int(self._screen.state["seen"][0])

    @property
    def settled_s(self) -> float:
        """No beat will be reported before this time any more."""
        ticks = self._ticks - tracker.LOOK_AHEAD - tracker.REFRACTORY - 7
        return max(0.0, min(ticks / TICK_HZ + self._skipped / self.fs, self.n_samples / self.fs))

    def push(self, samples: ArrayLike) -> Detection:
        """Takes the next samples, in any unit. NaN marks a missing one."""
        with np.errstate(over="ignore"):
            chunk = np.require(samples, np.float32, ["C", "W"]).reshape(-1)
        raw = np.empty(len(self._raw) + len(chunk), np.float32)
        return self._advance(raw, self._screen.push(chunk, raw[len(self._raw) :]))

    def skip(self, n_samples: int) -> Detection:
        """Takes a run of missing samples, in constant time."""
        if n_samples < 0:
            raise ValueError("Cannot skip backwards")
        pushed = min(n_samples, int(_FORGET_S * self.fs))
        found = self.push(np.full(pushed, np.nan, np.float32))
        if pushed == n_samples:
            return found
        self._skipped += n_samples - pushed
        gap = self._screen.extend_gap(n_samples - pushed)
        return Detection(found.time_s, unusable=merge_spans([*found.unusable, gap]))

    def flush(self) -> Detection:
        """Ends the stream and returns its last beats. Push nothing afterwards."""
        end_s = self.n_samples / self.fs
        held = self._screen.state["held"][0]
        found = self._advance(np.full(len(self._raw) + int(_DRAIN_S * self.fs), held, "f4"), [])
        spans = found.unusable
        marked_s = self._noise["marked_s"][0]
        if marked_s > max(end_s - _DRAIN_S, 0):
            spans.append(unusable_span("noisy", marked_s, end_s))
        spans = [unusable_span("noisy", span.start_s, min(span.end_s, end_s)) for span in spans]
        return Detection(found.time_s[found.time_s < end_s], unusable=merge_spans(spans))

    def to_bytes(self) -> bytes:
        """The whole state, under 4 kB."""
        header = _HEADER.pack(_TAG, self.fs, self._filtered, self._ticks, self._skipped)
        return b"".join([header, *(part.tobytes() for part in self._parts())])

    @classmethod
    def from_bytes(cls, saved: bytes) -> "StreamDetector":
        """Raises ValueError for anything but the output of this version's `to_bytes`."""
        if len(saved) < _HEADER.size or bytes(saved[:4]) != _TAG:
            raise ValueError("Not a saved detector of this version")
        _, fs, *counts = _HEADER.unpack_from(saved)
        detector = cls(fs)
        detector._filtered, detector._ticks, detector._skipped = counts
        parts = [part.reshape(-1).view(np.uint8) for part in detector._parts()]
        if len(saved) != _HEADER.size + sum(map(len, parts)):
            raise ValueError("The saved detector has the wrong length")
        # The compiled loops index by these counts, unchecked.
        if abs(detector._ticks / TICK_HZ - detector._filtered / fs) > 1 or not detector._aligned():
            raise ValueError("The saved detector is damaged")
        at = _HEADER.size
        for part in parts:
            part[:] = np.frombuffer(saved, np.uint8, len(part), at)
            at += len(part)
        return detector

    def _aligned(self) -> bool:
        next_sample = self._ticks * self.fs / TICK_HZ
        return next_sample + 1e-3 >= self._filtered - len(self._raw) // 2

    def _parts(self) -> tuple[np.ndarray, ...]:
        return self._screen.state, self._noise, self._tracker, self._raw, self._history

    def _load_weights(self) -> tracker.Weights:
        return tracker.shipped_weights()

    def _feature_rows(self, n_verdicts: int) -> Samples:
        """Training overrides this to keep the network's inputs."""
        return np.empty((1, tracker.N_FEATURES), np.float32)

    def _advance(self, raw: Samples, spans: list[Episode]) -> Detection:
        """Runs on `raw`, whose head is left free for the samples kept from last time."""
        kept, step = len(self._raw), self.fs / TICK_HZ
        raw[:kept] = self._raw
        ticks = np.empty((2, _HISTORY + int((len(raw) - kept) / step) + 3), np.float32)
        ticks[:, :_HISTORY] = self._history
        n_new = frontend.resample(
            raw, self._filtered - kept, self._taps, step, self._ticks,
            ticks[0, _HISTORY:], ticks[1, _HISTORY:],
        )  # fmt: skip
        smooth, activity = ticks[0, : _HISTORY + n_new], ticks[1, : _HISTORY + n_new]

        # Peaks are at least 8 ticks apart, and beats at least 20.
        verdicts = np.empty((n_new // 5 + 4, 5))
        n_verdicts = tracker.track(
            self._tracker, smooth, frontend.envelope(smooth), activity, self._ticks - _HISTORY,
            *self.weights, verdicts, self._feature_rows(len(verdicts)),
        )  # fmt: skip
        self.verdicts = verdicts[:n_verdicts]
        self.verdicts[:, 0] = np.maximum(self.verdicts[:, 0] + self._skipped / self.fs, 0)
        beats_s, noisy = np.empty(n_verdicts), np.empty((2 * n_verdicts, 3))
        n_beats, n_noisy = quality.judge_noise(self._noise, self.verdicts, beats_s, noisy)

        self._filtered += len(raw) - kept
        self._ticks += n_new
        self._raw = raw[-kept:].copy()
        self._history = ticks[:, n_new : n_new + _HISTORY].copy()
        spans = merge_spans(spans + quality.as_episodes(noisy[:n_noisy]))
        return Detection(beats_s[:n_beats], unusable=spans)
