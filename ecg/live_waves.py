"""The wave network's part of the live analysis: a look at the last ten seconds, every second."""

import json
import struct
from collections.abc import Sequence
from dataclasses import astuple, dataclass, field, fields

import numpy as np

from ecg.artefacts import ELECTRODE_OFF, before_a_silence, calibration
from ecg.classify.revise import LONGEST_LIFTED_S, revise_beats, revise_noise
from ecg.results import Beats, Episode
from ecg.rhythm.lethal import PACE_MEMORY_S, danger, find_lethal, unless_beats_march_on
from ecg.rhythm.wave_spans import find_atrial_spans
from ecg.screen import holds_a_rhythm, suspect_beats
from ecg.source import Samples
from ecg.spans import inside, merge_spans, subtract, unusable_span
from ecg.waves.frontend import FRAME_S
from ecg.waves.reading import HOP_S, WINDOW_S, Reading, qrs_heights, read_windows

NO_BEATS = Beats.of([])
# The network needs this much of what follows a beat.
_LOOK_AHEAD_S = 0.75
# Only what reaches this near the window's end is news. Earlier windows saw the rest better.
_NEWS_S = 3.0
_SHORTEST_WINDOW_S = 2.0
_LONGEST_RR_S = 1.7
_SURE_LABEL = 0.9
_SAME_BEAT_S = 0.16
_LENGTH = struct.Struct("<I")


@dataclass
class Findings:
    """What is new. Times are the recording's."""

    labelled: Beats = field(default_factory=lambda: NO_BEATS)
    # Pieces of noise, and sightings of `ecg.rhythm.wave_spans`, which may overlap earlier ones.
    spans: list[Episode] = field(default_factory=list)


class LiveWaves:
    """Holds the classifier's beats and the detector's noise until the network has seen them.

    While the beats are calm, it looks only as often as it must to see all of the signal once.
    """

    def __init__(self, fs: float, start_s: float) -> None:
        self.fs = fs
        # Beats and noise are final up to here, and a silence is one up to `settled_s`.
        self.done_s = self.settled_s = start_s
        self.held = self._recent = NO_BEATS
        # The latest beats as the classifier labelled them.
        self._unrevised = NO_BEATS
        self._read_s, self._watch_to_s = start_s, start_s
        self._heights: list[float] = []
        # The latest VT or VF, and the time at which an electrode came off, if it is still off.
        self._lethal_s = [start_s - WINDOW_S] * 2
        self._off_s: float | None = None
        self._held_noise: list[Episode] = []
        self._recent_noise: list[Episode] = []
        self._samples: Samples = np.empty(0, np.float32)

    @property
    def is_blank(self) -> bool:
        """Whether a whole window has gone by with no sample."""
        return len(self._samples) >= self._length and not np.isfinite(self._samples).any()

    @property
    def _length(self) -> int:
        return round(WINDOW_S * self.fs)

    def add(self, samples: Samples, beats: Beats, noise: Sequence[Episode]) -> None:
        self._samples = np.concatenate([self._samples, samples])[-self._length :]
        if len(beats):
            self.held = Beats.join(self.held, beats)
            earlier = self._unrevised
            near = earlier.time_s > beats.time_s[-1] - WINDOW_S - PACE_MEMORY_S
            self._unrevised = Beats.join(earlier[near], beats)
        self._held_noise += noise

    def look(self, now_s: float, waiting_s: Sequence[float], last: bool = False) -> Findings:
        """`waiting_s` are beats that have no label yet. With `last`, nothing is held back."""
        start_s = now_s - len(self._samples) / self.fs
        cut_s = np.inf if last else now_s - _LOOK_AHEAD_S
        beats = Beats.join(self._recent, self.held)
        noise, spans = merge_spans(self._held_noise), []
        self.settled_s = min(cut_s, now_s)
        if self._is_readable() and (last or self._is_suspect(now_s, beats, waiting_s)):
            usual = sorted(self._heights)[len(self._heights) // 2] if self._heights else 0.0
            (reading,) = read_windows([self._samples], self.fs, [start_s], [usual])
            if noise and not last:
                # Whether noise can be lifted is known only up to the last sure beat.
                sure_s = reading.beats["time_s"][reading.beats["belief"] > 0.6]
                cut_s = min([cut_s, *sure_s[sure_s > now_s - LONGEST_LIFTED_S][-1:].tolist()])
            noise = [s for s in revise_noise(noise, reading) if s.end_s > self.done_s - _NEWS_S]
            beats = Beats.join(beats, Beats.of(waiting_s, "N", 0.34))
            false = self._artefacts(start_s, now_s, beats)
            beats, noise = beats[~inside(beats.time_s, false)], merge_spans([*noise, *false])
            all_noise = merge_spans([*self._recent_noise, *noise])
            unseen = merge_spans([*self._missing(start_s), *false])
            beats = revise_beats(beats, reading, all_noise, unseen)
            established = self._lethal_s[1] > now_s - _NEWS_S and self._is_established
            lethal = subtract(find_lethal(reading, established), false)
            lethal = lethal if established else unless_beats_march_on(lethal, self._unrevised)
            for span in lethal:
                goes_on = span.start_s <= self._lethal_s[1] + _NEWS_S
                self._lethal_s = [self._lethal_s[0] if goes_on else span.start_s, span.end_s]
            spans = [*lethal, *find_atrial_spans(reading, beats.time_s)]
            spans = [span for span in spans if span.end_s > now_s - _NEWS_S]
            spans = [part for span in spans for part in subtract([span], [_after(now_s)])]
            self._read_s = now_s
            if lethal or holds_a_rhythm(reading.between(now_s - _NEWS_S, now_s)):
                self._watch_to_s = now_s + _NEWS_S
            self.settled_s = min(cut_s, now_s if last else _quiet_to_s(reading))

        noise = subtract(noise, [_after(min(cut_s, now_s))])
        self._held_noise = subtract(merge_spans(self._held_noise), [Episode("gap", -np.inf, cut_s)])
        recent = (span for span in [*self._recent_noise, *noise] if span.end_s > start_s)
        self._recent_noise = merge_spans(recent)
        to_s = min([cut_s, *(time_s - _SAME_BEAT_S for time_s in waiting_s[:1])])
        return Findings(self._release(beats, to_s, start_s), [*noise, *spans])

    def _release(self, beats: Beats, to_s: float, start_s: float) -> Beats:
        # A beat from the device may come late, so only the last one given out bars the way.
        late = np.isin(beats.time_s, self.held.time_s) | (
            beats.time_s >= self.done_s - _SAME_BEAT_S
        )
        after_s = max([-np.inf, *(self._recent.time_s[-1:] + _SAME_BEAT_S)])
        new = beats[late & (beats.time_s > after_s) & (beats.time_s < to_s)]
        self.held, self.done_s = self.held[self.held.time_s >= to_s], max(self.done_s, to_s)
        if len(new):
            normal_s = new.time_s[((new.label == "N") | new.paced) & (new.time_s > start_s)]
            heights = qrs_heights(self._samples, self.fs, normal_s - start_s)
            self._heights = (self._heights + heights.tolist())[-15:]
            recent = Beats.join(self._recent, new)
            self._recent = recent[recent.time_s >= min(start_s, recent.time_s[-1])]
        return new

    @property
    def _is_established(self) -> bool:
        return self._lethal_s[1] - self._lethal_s[0] >= WINDOW_S

    def _artefacts(self, start_s: float, now_s: float, beats: Beats) -> list[Episode]:
        """Calibration marks, jolts and a lost electrode. The last holds until beats return."""
        if self._off_s is not None and (beats.time_s > self._off_s + _NEWS_S).sum() > 1:
            self._off_s = None
        found = before_a_silence(self._samples, self.fs, beats.time_s, start_s)
        for span in found:
            if span.evidence["reason"] == ELECTRODE_OFF and span.end_s > now_s - FRAME_S:
                self._off_s = span.start_s
        if self._off_s is not None:
            found.append(unusable_span(ELECTRODE_OFF, max(self._off_s, start_s), now_s))
        return merge_spans([*found, *calibration(self._samples, self.fs, start_s)])

    def _is_readable(self) -> bool:
        return np.isfinite(self._samples).sum() >= _SHORTEST_WINDOW_S * self.fs

    def _is_suspect(self, now_s: float, beats: Beats, waiting_s: Sequence[float]) -> bool:
        if self._held_noise or now_s < self._watch_to_s or now_s - self._read_s >= HOP_S:
            return True
        times_s = [*beats.time_s[-1:].tolist(), *waiting_s, now_s - _LOOK_AHEAD_S]
        if len(beats) < 4 or np.diff(times_s).max() > _LONGEST_RR_S:
            return True
        unusual = ((beats.label != "N") & ~beats.paced) | (beats.confidence < _SURE_LABEL)
        return bool((suspect_beats(beats) | unusual)[beats.time_s > now_s - _NEWS_S].any())

    def _missing(self, start_s: float) -> list[Episode]:
        """Where beats came from the device, and all before the window."""
        lost = np.diff(~np.isfinite(self._samples), prepend=False, append=False)
        edges_s = start_s + np.flatnonzero(lost).reshape(-1, 2) / self.fs
        rows = [(-np.inf, start_s), *(edges_s + [-0.3, 0.3]).tolist()]
        return merge_spans(unusable_span("missing", *row) for row in rows)

    def to_bytes(self) -> bytes:
        beats = (self.held, self._recent, self._unrevised)
        plain = {
            "numbers": [self.fs, self.done_s, self.settled_s, self._read_s, self._watch_to_s],
            "heights": self._heights,
            "lethal_s": self._lethal_s,
            "off_s": self._off_s,
            "beats": [[v.tolist() for v in vars(b).values()] for b in beats],
            "noise": [list(map(astuple, some)) for some in (self._held_noise, self._recent_noise)],
        }
        text = json.dumps(plain).encode()
        return b"".join([_LENGTH.pack(len(text)), text, self._samples.tobytes()])

    @classmethod
    def from_bytes(cls, saved: bytes) -> "LiveWaves":
        end = _LENGTH.size + _LENGTH.unpack_from(saved)[0]
        plain, waves = json.loads(saved[_LENGTH.size : end]), cls(0, 0)
        waves.fs, waves.done_s, waves.settled_s, waves._read_s, waves._watch_to_s = plain["numbers"]
        types = [getattr(NO_BEATS, column.name).dtype for column in fields(Beats)]
        beats = (Beats(*map(np.array, columns, types)) for columns in plain["beats"])
        waves.held, waves._recent, waves._unrevised = beats
        waves._held_noise, waves._recent_noise = ([Episode(*s) for s in n] for n in plain["noise"])
        waves._heights, waves._samples = plain["heights"], np.frombuffer(saved, np.float32, -1, end)
        waves._lethal_s, waves._off_s = plain["lethal_s"], plain["off_s"]
        return waves


def _after(time_s: float) -> Episode:
    return Episode("gap", time_s, np.inf)


def _quiet_to_s(reading: Reading) -> float:
    """Waves that may yet prove to be VF are no silence, so a pause waits for them."""
    calm = np.flatnonzero(danger(reading)[:-1] < 0.3)
    frames = calm[-1] + 1 if len(calm) else 0
    return reading.start_s + frames * FRAME_S
