"""Finds the beats and rhythms of one lead as it arrives, between saves of its state.

The work is done in steps of one second that are fixed to the sample numbers. So the result does
not depend on how the samples were cut into batches or passes.
"""

import json
import struct
from collections.abc import Iterator
from dataclasses import replace
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from ecg.bridging import DEVICE_MATCH_S, EDGE_S, stand_ins, within_reach
from ecg.classify import LiveWaveformClassifier
from ecg.detect import Detection, StreamDetector
from ecg.live_waves import Findings, LiveWaves
from ecg.results import Beats, Episode
from ecg.source import Samples
from ecg.spans import unusable_span

Times = NDArray[np.float64]
_NO_SAMPLES = np.zeros(0, np.float32)
_NOT_PLAIN = ("_detector", "_classifier", "_waves", "_unstepped", "_new")
# Raise it with any change to what is saved. A state of another version is rebuilt from samples.
_VERSION = b"LIVE0006"
_HEADER = struct.Struct("<8s4I")


class LiveAnalysis:
    """Give it every sample number from `start` on, through `push`, `bridge` or `skip`."""

    def __init__(self, fs: float, start: int) -> None:
        self.fs = fs
        # Beats up to here are known already, and only serve as context.
        self.known_to_s = -1.0
        # Set by whoever saves a state whose last beats were also taken out with `flush`.
        self.was_flushed = False
        self._start, self._zero_s = start, start / fs
        self._unlabelled_s: list[float] = []
        self._recent_s: list[float] = []
        self._peaks_s: list[float] = []
        self._bridges_s: list[list[float]] = []
        self._detector = StreamDetector(fs)
        self._classifier = LiveWaveformClassifier(fs)
        self._waves = LiveWaves(fs, self._zero_s)
        self._unstepped = _NO_SAMPLES
        self._new = Findings()

    @property
    def end_s(self) -> float:
        return self._stepped_s + len(self._unstepped) / self.fs

    @property
    def settled_s(self) -> float:
        """Every beat before this time has been found."""
        own_s = min(self._zero_s + self._detector.settled_s, self._waves.settled_s)
        if not self._bridges_s:
            return own_s
        peaks_s = np.array(self._peaks_s)
        return min([own_s, *peaks_s[within_reach(peaks_s, self._bridges)].tolist()])

    @property
    def waiting_s(self) -> list[float]:
        """Beats that were detected, and wait for their label. None lies beyond untold noise."""
        times_s = sorted([*self._waves.held_s, *self._unlabelled_s])
        return [time_s for time_s in times_s if self.known_to_s < time_s < self._waves.doubt_s]

    def push(self, samples: Samples, peaks_s: Times) -> None:
        """Samples, with the peaks that the device found in them."""
        self._peaks_s += peaks_s.tolist()
        rest = np.concatenate([self._unstepped, samples], dtype=np.float32)
        while len(rest) >= (due := self._to_next_step):
            self._take_samples(rest[:due])
            self._look()
            rest = rest[due:]
        self._unstepped = rest

    def bridge(self, n_samples: int, peaks_s: Times) -> None:
        """A stretch with no samples, of which the device reported every peak."""
        self._bridges_s.append([self.end_s, self.end_s + n_samples / self.fs])
        self._peaks_s += peaks_s.tolist()
        for size in self._pieces(n_samples):
            self._pass_over(size, [])

    def skip(self, n_samples: int) -> None:
        """A stretch of which nothing is known."""
        for size in self._pieces(n_samples):
            start_s = self._stepped_s - self._zero_s
            self._pass_over(size, [unusable_span("missing", start_s, start_s + size / self.fs)])

    def flush(self) -> None:
        """Brings out the last beats. Push nothing afterwards."""
        self._take_unstepped()
        self._label(self._detector.flush(), _NO_SAMPLES, last=True)
        self._keep(self._classifier.flush())
        self._look(last=True)

    def take(self) -> Findings:
        """What was found since the last call."""
        new, self._new = self._new, Findings()
        return new

    def to_bytes(self) -> bytes:
        """The state, less anything not taken yet."""
        plain = {name: value for name, value in vars(self).items() if name not in _NOT_PLAIN}
        stages = (stage.to_bytes() for stage in (self._detector, self._classifier, self._waves))
        parts = [json.dumps(plain).encode(), *stages]
        header = _HEADER.pack(_VERSION, *map(len, parts))
        return b"".join([header, *parts, self._unstepped.tobytes()])

    @classmethod
    def from_bytes(cls, saved: bytes) -> "LiveAnalysis":
        """Raises ValueError for the state of another version."""
        if len(saved) < _HEADER.size or bytes(saved[:8]) != _VERSION:
            raise ValueError("Not a saved analysis of this version")
        edges = list(accumulate(_HEADER.unpack_from(saved)[1:], initial=_HEADER.size))
        if edges[-1] > len(saved):
            raise ValueError("The saved analysis is cut short")
        plain, detector, classifier, waves = (
            saved[a:b] for a, b in zip(edges, edges[1:], strict=False)
        )
        analysis = cls.__new__(cls)
        vars(analysis).update(json.loads(plain))
        analysis._detector = StreamDetector.from_bytes(detector)
        analysis._classifier = LiveWaveformClassifier.from_bytes(classifier)
        analysis._waves = LiveWaves.from_bytes(waves)
        analysis._unstepped = np.frombuffer(saved[edges[-1] :], np.float32)
        analysis._new = Findings()
        return analysis

    @property
    def _stepped_s(self) -> float:
        return self._zero_s + self._detector.n_samples / self.fs

    @property
    def _to_next_step(self) -> int:
        step = round(self.fs)
        return step - (self._start + self._detector.n_samples) % step

    @property
    def _bridges(self) -> list[Episode]:
        return [unusable_span("missing", *edges_s) for edges_s in self._bridges_s]

    def _pieces(self, n_samples: int) -> Iterator[int]:
        """A stretch without samples in steps, until the last samples have left the window."""
        self._take_unstepped()
        while n_samples:
            size = n_samples if self._waves.is_blank else min(n_samples, self._to_next_step)
            yield size
            n_samples -= size

    def _take_unstepped(self) -> None:
        samples, self._unstepped = self._unstepped, _NO_SAMPLES
        if len(samples):
            self._take_samples(samples)

    def _take_samples(self, samples: Samples) -> None:
        self._label(self._detector.push(samples), samples)

    def _pass_over(self, n_samples: int, gaps: list[Episode]) -> None:
        ends_a_step = n_samples >= self._to_next_step
        self._keep(self._classifier.push(_NO_SAMPLES, np.zeros(0), gaps))
        # The beats go in first, while the classifier still holds the samples of the earliest.
        self._label(self._detector.skip(n_samples), _NO_SAMPLES)
        self._keep(self._classifier.skip(n_samples))
        self._keep(self._classifier.push(_NO_SAMPLES, np.zeros(0)))
        self._waves.add(np.full(min(n_samples, round(self.fs)), np.nan, np.float32))
        if ends_a_step:
            self._look()

    def _label(self, found: Detection, samples: Samples, last: bool = False) -> None:
        own_s = (self._zero_s + found.time_s).tolist()
        self._recent_s += own_s
        until_s = np.inf if last else self._zero_s + self._detector.settled_s - DEVICE_MATCH_S
        times_s = sorted(own_s + self._borrow(until_s))
        self._unlabelled_s = sorted(self._unlabelled_s + times_s)
        noise = [span for span in found.unusable if span.kind == "noise"]
        moved = [
            replace(s, start_s=self._zero_s + s.start_s, end_s=self._zero_s + s.end_s)
            for s in noise
        ]
        self._waves.add(samples, moved)
        self._keep(self._classifier.push(samples, np.array(times_s) - self._zero_s, noise))

    def _keep(self, beats: Beats) -> None:
        if len(beats):
            rows = [(self._zero_s + row[0], *row[1:]) for row in beats.rows()]
            self._unlabelled_s = [s for s in self._unlabelled_s if s > rows[-1][0] + 1e-6]
            self._waves.hold(rows)

    def _look(self, last: bool = False) -> None:
        found = self._waves.look(self._stepped_s, self._unlabelled_s, last)
        new = found.labelled
        if len(new) and new.time_s[0] <= self.known_to_s:
            new = new[new.time_s > self.known_to_s]
        if len(new):
            earlier = self._new.labelled
            self._new.labelled = Beats.join(earlier, new) if len(earlier) else new
        self._new.spans += found.spans

    def _borrow(self, until_s: float) -> list[float]:
        """The device's peaks that count, up to a time around which our own beats are all known."""
        borrowed_s = []
        if self._bridges_s:
            due_s = np.array([peak_s for peak_s in self._peaks_s if peak_s <= until_s])
            borrowed_s = stand_ins(due_s, np.array(self._recent_s), self._bridges).tolist()
        self._peaks_s = [peak_s for peak_s in self._peaks_s if peak_s > until_s]
        self._recent_s = [own_s for own_s in self._recent_s if own_s >= until_s - DEVICE_MATCH_S]
        self._bridges_s = [edges for edges in self._bridges_s if edges[1] + EDGE_S >= until_s]
        return borrowed_s
