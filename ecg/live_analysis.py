"""Finds and labels the beats of one lead as it arrives, between saves of its state."""

import json
import struct
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from ecg.bridging import DEVICE_MATCH_S, EDGE_S, stand_ins, within_reach
from ecg.classify import LiveWaveformClassifier
from ecg.detect import Detection, StreamDetector
from ecg.results import Beats, Episode
from ecg.source import Samples
from ecg.spans import unusable_span

Times = NDArray[np.float64]
_NO_BEATS = Beats.of([])
_NO_SAMPLES = np.zeros(0, np.float32)
_NOT_PLAIN = ("_detector", "_classifier", "_new")
# Raise it with any change to what is saved. A state of another version is rebuilt from samples.
_VERSION = b"LIVE0002"
_HEADER = struct.Struct("<8sII")


@dataclass
class Findings:
    """What is new. Times are the recording's."""

    labelled: Beats = field(default_factory=lambda: _NO_BEATS)
    noise: list[Episode] = field(default_factory=list)


class LiveAnalysis:
    """Give it every sample number from `start` on, through `push`, `bridge` or `skip`."""

    def __init__(self, fs: float, start: int) -> None:
        self.fs = fs
        # Beats up to here are known already, and only serve as context.
        self.known_to_s = -1.0
        # Set by whoever saves a state whose last beats were also taken out with `flush`.
        self.was_flushed = False
        # Detected, and waiting for a label.
        self.waiting_s: list[float] = []
        self._zero_s = start / fs
        self._recent_s: list[float] = []
        self._peaks_s: list[float] = []
        self._bridges_s: list[list[float]] = []
        self._detector = StreamDetector(fs)
        self._classifier = LiveWaveformClassifier(fs)
        self._new = Findings()

    @property
    def end_s(self) -> float:
        return self._zero_s + self._detector.n_samples / self.fs

    @property
    def settled_s(self) -> float:
        """Every beat before this time has been found."""
        own_s = self._zero_s + self._detector.settled_s
        peaks_s = np.array(self._peaks_s)
        return min([own_s, *peaks_s[within_reach(peaks_s, self._bridges)].tolist()])

    def push(self, samples: Samples, peaks_s: Times) -> None:
        """Samples, with the peaks that the device found in them."""
        self._peaks_s += peaks_s.tolist()
        self._label(self._detector.push(samples), samples)

    def bridge(self, n_samples: int, peaks_s: Times) -> None:
        """A stretch with no samples, of which the device reported every peak."""
        self._bridges_s.append([self.end_s, self.end_s + n_samples / self.fs])
        self._peaks_s += peaks_s.tolist()
        self._pass_over(n_samples, [])

    def skip(self, n_samples: int) -> None:
        """A stretch of which nothing is known."""
        start_s = self.end_s - self._zero_s
        self._pass_over(
            n_samples, [unusable_span("missing", start_s, start_s + n_samples / self.fs)]
        )

    def flush(self) -> None:
        """Brings out the last beats. Push nothing afterwards."""
        self._label(self._detector.flush(), _NO_SAMPLES, last=True)
        self._keep(self._classifier.flush())

    def take(self) -> Findings:
        """What was found since the last call."""
        new, self._new = self._new, Findings()
        return new

    def to_bytes(self) -> bytes:
        """The state, less anything not taken yet."""
        plain = {name: value for name, value in vars(self).items() if name not in _NOT_PLAIN}
        facts, detector = json.dumps(plain).encode(), self._detector.to_bytes()
        lengths = _HEADER.pack(_VERSION, len(facts), len(detector))
        return b"".join([lengths, facts, detector, self._classifier.to_bytes()])

    @classmethod
    def from_bytes(cls, saved: bytes) -> "LiveAnalysis":
        """Raises ValueError for the state of another version."""
        if len(saved) < _HEADER.size or bytes(saved[:8]) != _VERSION:
            raise ValueError("Not a saved analysis of this version")
        facts_end, detector_end = _HEADER.size + np.cumsum(_HEADER.unpack_from(saved)[1:])
        analysis = cls.__new__(cls)
        vars(analysis).update(json.loads(saved[_HEADER.size : facts_end]))
        analysis._detector = StreamDetector.from_bytes(saved[facts_end:detector_end])
        analysis._classifier = LiveWaveformClassifier.from_bytes(saved[detector_end:])
        analysis._new = Findings()
        return analysis

    def _pass_over(self, n_samples: int, gaps: list[Episode]) -> None:
        self._keep(self._classifier.push(_NO_SAMPLES, np.zeros(0), gaps))
        # The beats go in first, while the classifier still holds the samples of the earliest.
        self._label(self._detector.skip(n_samples), _NO_SAMPLES)
        self._keep(self._classifier.skip(n_samples))
        self._keep(self._classifier.push(_NO_SAMPLES, np.zeros(0)))

    def _label(self, found: Detection, samples: Samples, last: bool = False) -> None:
        own_s = (self._zero_s + found.time_s).tolist()
        self._recent_s += own_s
        until_s = np.inf if last else self._zero_s + self._detector.settled_s - DEVICE_MATCH_S
        times_s = np.sort(own_s + self._borrow(until_s))
        self.waiting_s = sorted(self.waiting_s + times_s[times_s > self.known_to_s].tolist())
        noise = [span for span in found.unusable if span.kind == "noise"]
        self._new.noise += [
            replace(span, start_s=self._zero_s + span.start_s, end_s=self._zero_s + span.end_s)
            for span in noise
        ]
        self._keep(self._classifier.push(samples, times_s - self._zero_s, noise))

    def _keep(self, beats: Beats) -> None:
        if len(beats):
            beats = replace(beats, time_s=self._zero_s + beats.time_s)
            self.waiting_s = [
                time_s for time_s in self.waiting_s if time_s > beats.time_s[-1] + 1e-6
            ]
            new = beats[beats.time_s > self.known_to_s]
            earlier = self._new.labelled
            self._new.labelled = Beats.join(earlier, new) if len(earlier) else new

    def _borrow(self, until_s: float) -> list[float]:
        """The device's peaks that count, up to a time around which our own beats are all known."""
        due_s = np.array([peak_s for peak_s in self._peaks_s if peak_s <= until_s])
        borrowed_s = stand_ins(due_s, np.array(self._recent_s), self._bridges).tolist()
        self._peaks_s = [peak_s for peak_s in self._peaks_s if peak_s > until_s]
        self._recent_s = [own_s for own_s in self._recent_s if own_s >= until_s - DEVICE_MATCH_S]
        self._bridges_s = [edges for edges in self._bridges_s if edges[1] + EDGE_S >= until_s]
        return borrowed_s

    @property
    def _bridges(self) -> list[Episode]:
        return [unusable_span("missing", *edges_s) for edges_s in self._bridges_s]
