"""Labels for a waveform as it arrives."""

import struct
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ecg.classify import (
    conduction,
    live_features,
    network,
    p_waves,
    rr_features,
    shapes,
    sustained,
    views,
)
from ecg.classify.default import beats_from
from ecg.classify.intervals import in_noise, intervals_s
from ecg.classify.rr_features import Floats
from ecg.results import UNUSABLE, Beats, Episode
from ecg.source import Samples
from ecg.weights import store

# A beat waits this long for the next one, and may itself be reported this late.
_WAIT_S, _LATE_S = 3.0, 12.0
_MAX_SPANS = 32
# Format, rate, samples seen, last labelled beat, then how many samples, intervals, beats and spans.
_HEADER = struct.Struct("<4sdqd4I")
_FORMAT = b"LWC3"


class LiveWaveformClassifier:
    """Labels each beat of one lead from the past and the time of one more beat.

    Times are seconds from the first sample pushed. The result does not depend on how the stream is
    cut into pushes, so long as each beat comes within three seconds of the beat before it.
    """

    def __init__(self, fs: float) -> None:
        self.fs = float(fs)
        self._seen = 0
        self._samples: Samples = np.empty(0, dtype=np.float32)
        self._last_s = np.nan
        self._logs: Floats = np.empty(0)
        self._waiting_s: Floats = np.empty(0)
        self._spans: list[Episode] = []
        self._memory = live_features.empty_memory()
        self._run = sustained.no_run()
        self._p_waves = p_waves.none_seen()

    def push(self, samples: Samples, time_s: Floats, unusable: Sequence[Episode] = ()) -> Beats:
        """Takes the next samples (NaN where missing), new beats and new noise or gap spans.

        Gives the beats that it can now label. A beat where there is no signal goes by its timing.
        """
        self._samples = np.concatenate([self._samples, samples], dtype=np.float32)
        self._seen += len(samples)
        self._waiting_s = np.array(sorted([*self._waiting_s.tolist(), *time_s.tolist()]))
        self._spans += unusable
        age_s = [self._seen / self.fs - beat_s for beat_s in self._waiting_s.tolist()]
        ready = sum(each_s >= shapes.REACH_S for each_s in age_s)
        if ready and ready == len(age_s) and age_s[-1] < _WAIT_S:
            ready -= 1
        return self._label(ready)

    def skip(self, n_samples: int) -> Beats:
        """As `push` with that many missing samples, in constant time."""
        filled = min(n_samples, int(_WAIT_S * self.fs) + 1)
        beats = self.push(np.full(filled, np.nan, dtype=np.float32), np.empty(0))
        if n_samples > filled:
            self._seen += n_samples - filled
            self._samples = self._samples[:0]
        return beats

    def flush(self) -> Beats:
        """The beats still held back."""
        return self._label(len(self._waiting_s))

    def _label(self, count: int) -> Beats:
        beats = self._next_beats(count) if count else Beats.of([])
        # Beats come in order, so no later one needs what came before the last.
        oldest_s = np.fmax(self._last_s, self._seen / self.fs - _LATE_S)
        if len(self._waiting_s):
            oldest_s = self._waiting_s[0]
        kept = self._seen - int((oldest_s - shapes.REACH_S) * self.fs)
        self._samples = self._samples[max(len(self._samples) - kept, 0) :]
        self._spans = [span for span in self._spans if not span.end_s < self._last_s][-_MAX_SPANS:]
        return beats

    def _next_beats(self, count: int) -> Beats:
        time_s = self._waiting_s[:count]
        known_s = np.concatenate([[self._last_s], self._waiting_s[: count + 1]])
        new_logs = rr_features.log_intervals(intervals_s(known_s, self._spans)[1:])
        logs = np.concatenate([self._logs, new_logs, [np.nan]])
        first, stop = len(self._logs), len(self._logs) + count
        rhythm = rr_features.latest_features(logs, first)[:count]

        at_s = time_s - (self._seen - len(self._samples)) / self.fs
        noisy = in_noise(time_s, self._spans)
        seen = shapes.is_recorded(self._samples, self.fs, at_s) & ~noisy
        n_seen = np.count_nonzero(seen)
        belief = np.empty((count, 5), dtype=np.float32)
        wide, paced = np.zeros(count, dtype=bool), np.zeros(count, dtype=bool)
        if n_seen < count:
            belief[:] = network.probabilities(store.load("beats-timing-live"), rhythm)
        if n_seen:
            own, following = logs[first:stop][seen], logs[first + 1 : stop + 1][seen]
            signal, at_s = shapes.bridged(self._samples), at_s[seen]
            at_s += shapes.centre_shifts_s(signal, self.fs, at_s)
            windows = shapes.cut(signal, self.fs, at_s)
            spiky = conduction.has_spike(signal, self.fs, at_s)
            found = live_features.follow(self._memory, windows, spiky, own, following)
            weights = store.load("beats-waveform-live")
            shaped = network.probabilities(weights, rhythm[seen], found.features[None])
            forms, rr_s = views.views(windows, views.SHAPE), np.exp(own)
            belief[seen] = sustained.carry_on(self._run, shaped, forms, rr_s, found.wide)
            wide[seen], paced[seen] = found.wide, found.paced

        beats = beats_from(time_s, belief)
        if np.count_nonzero(unknown := noisy | paced):
            beats.label[unknown], beats.confidence[unknown], beats.paced[:] = (
                "Q",
                paced[unknown],
                paced,
            )
        if np.count_nonzero(wide):
            beats.wide[:] = wide & ((beats.label == "N") | (beats.label == "S"))
        if n_seen:
            beats.p_wave[seen] = p_waves.has_p_wave(self._p_waves, windows, beats.label[seen])
        self._logs = logs[:stop][-rr_features.MEMORY :]
        self._last_s, self._waiting_s = float(time_s[-1]), self._waiting_s[count:]
        return beats

    def to_bytes(self) -> bytes:
        """About 16 kB at 360 Hz while beats are coming."""
        spans = np.array([(UNUSABLE.index(s.kind), s.start_s, s.end_s) for s in self._spans], float)
        parts: tuple[NDArray[np.floating], ...] = (
            self._samples,
            self._logs,
            self._waiting_s,
            spans,
        )
        header = _HEADER.pack(_FORMAT, self.fs, self._seen, self._last_s, *map(len, parts))
        fixed = (self._run, self._p_waves, self._memory)
        return b"".join([header, *(part.tobytes() for part in (*parts, *fixed))])

    @classmethod
    def from_bytes(cls, state: bytes) -> "LiveWaveformClassifier":
        """Raises ValueError for a state that is damaged or from another version."""
        if len(state) < _HEADER.size or not state.startswith(_FORMAT):
            raise ValueError("Not a live classifier's state of this version")
        _, fs, seen, last_s, samples, logs, waiting, spans = _HEADER.unpack_from(state)
        live = cls(fs)
        live._seen, live._last_s = seen, last_s
        live._samples = np.frombuffer(state, np.float32, samples, _HEADER.size)
        offset = _HEADER.size + live._samples.nbytes
        values = np.frombuffer(state, np.float64, logs + waiting + 3 * spans, offset).copy()
        live._logs, live._waiting_s = values[:logs], values[logs : logs + waiting]
        rows = values[logs + waiting :].reshape(-1, 3).tolist()
        live._spans = [Episode(UNUSABLE[int(kind)], start, end) for kind, start, end in rows]
        fixed = np.frombuffer(state, np.float32, offset=offset + values.nbytes).copy()
        live._run, rest = fixed[: sustained.STATE_SIZE], fixed[sustained.STATE_SIZE :]
        live._p_waves = rest[: p_waves.STATE_SIZE]
        live._memory = rest[p_waves.STATE_SIZE :].reshape(live_features.MEMORY_SHAPE)
        return live
