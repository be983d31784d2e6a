"""The wave network's part of the live analysis: a look at the last ten seconds, every second."""

import json
import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Final

import numpy as np

from ecg.artefacts import CALIBRATION, ELECTRODE_OFF, before_a_silence, blanked, calibration
from ecg.capture import Capture, outside_runs
from ecg.classify.revise import revise_beats, revise_noise
from ecg.results import BeatRow, Beats, Episode
from ecg.rhythm.lethal import (
    PACE_MEMORY_S,
    danger,
    find_lethal,
    unless_beats_march_on,
    without_normal_edges,
)
from ecg.rhythm.wave_spans import find_atrial_spans
from ecg.screen import holds_a_rhythm, suspect_beats
from ecg.source import Samples
from ecg.spans import inside, merge_spans, subtract, unusable_span
from ecg.waves.frontend import FRAME_S
from ecg.waves.reading import HOP_S, WINDOW_S, Reading, qrs_heights, read_windows
from ecg.waves.silences import LONGEST_S, firm_beats_s

NO_BEATS = Beats.of([])
# The network needs this much of what follows a beat.
_LOOK_AHEAD_S = 0.75
# Only what reaches this near the window's end is news. Earlier windows saw the rest better.
_NEWS_S = 3.0
_SHORTEST_WINDOW_S = 2.0
_LONGEST_RR_S = 1.7
_SURE_LABEL = 0.9
# Shorter noise cannot account for an urgent pause.
_HIDING_S = 2.5
_SAME_BEAT_S = 0.16
# The fields of a `BeatRow`, as they are saved.
_TIME: Final = 0
_LABEL: Final = 1
_CONFIDENCE: Final = 2
_PACED: Final = 4
_ROW = struct.Struct("<dcfh3?")
# Twelve numbers, then how many sizes of two kinds, beats of three, and bytes of noise spans follow.
_HEADER = struct.Struct("<12d6I")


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
        # Where noise begins that is not given out yet. Beats after it would seem to end a pause.
        self.doubt_s = np.inf
        self._held: list[BeatRow] = []
        self._recent: list[BeatRow] = []
        # The latest beats as the classifier labelled them.
        self._unrevised: list[BeatRow] = []
        self._read_s, self._watch_to_s = start_s, start_s
        self._heights: list[float] = []
        self._capture = Capture()
        # The latest VT or VF, and the time at which an electrode came off, if it is still off.
        self._lethal_s = [start_s - WINDOW_S] * 2
        self._off_s: float | None = None
        self._held_noise: list[Episode] = []
        self._recent_noise: list[Episode] = []
        self._samples: Samples = np.empty(0, np.float32)

    @property
    def held_s(self) -> list[float]:
        return [row[_TIME] for row in self._held]

    @property
    def is_blank(self) -> bool:
        """Whether a whole window has gone by with no sample."""
        return len(self._samples) >= self._length and not np.isfinite(self._samples).any()

    @property
    def _length(self) -> int:
        return round(WINDOW_S * self.fs)

    def add(self, samples: Samples, noise: Sequence[Episode] = ()) -> None:
        if len(samples):
            self._samples = np.concatenate([self._samples, samples])[-self._length :]
        self._held_noise += noise

    def hold(self, beats: list[BeatRow]) -> None:
        self._held = sorted(self._held + beats)
        oldest_s = beats[-1][_TIME] - WINDOW_S - PACE_MEMORY_S
        self._unrevised = sorted([row for row in self._unrevised if row[_TIME] > oldest_s] + beats)

    def look(self, now_s: float, waiting_s: Sequence[float], last: bool = False) -> Findings:
        """`waiting_s` are beats that have no label yet. With `last`, nothing is held back."""
        start_s = now_s - len(self._samples) / self.fs
        cut_s = np.inf if last else now_s - _LOOK_AHEAD_S
        rows = sorted(self._recent + self._held)
        noise, spans = merge_spans(self._held_noise), []
        self.settled_s = min(cut_s, now_s)
        if (last or self._is_suspect(now_s, rows, waiting_s)) and self._is_readable():
            usual = sorted(self._heights)[len(self._heights) // 2] if self._heights else 0.0
            beats = Beats.from_rows(sorted(rows + Beats.of(waiting_s, "N", 0.34).rows()))
            false = self._artefacts(start_s, now_s, beats)
            # Too little of a calibration signal may be left in the window to know it again.
            marks = [span for span in self._recent_noise if span.evidence["reason"] == CALIBRATION]
            samples = blanked(self._samples, self.fs, start_s, [*false, *marks])
            (reading,) = read_windows([samples], self.fs, [start_s], [usual])
            was_noisy = bool(noise)
            noise = [s for s in revise_noise(noise, reading) if s.end_s > self.done_s - _NEWS_S]
            if false:
                beats, noise = beats[~inside(beats.time_s, false)], merge_spans([*noise, *false])
            all_noise = merge_spans([*self._recent_noise, *noise])
            unseen = merge_spans([*self._missing(start_s), *false])
            beats = revise_beats(beats, reading, all_noise, unseen)
            established = self._lethal_s[1] > now_s - _NEWS_S and self._is_established
            lethal = subtract(
                find_lethal(reading, self._lethal_s[1] if established else None), false
            )
            if lethal and not established:
                lethal = unless_beats_march_on(lethal, Beats.from_rows(self._unrevised))
                lethal = without_normal_edges(lethal, beats, reading)
            if not last and (firm_s := firm_beats_s(reading)[-1:].tolist()):
                # Noise or doubtful beats after the last firm beat may yet prove to be a pause.
                after = (beats.time_s > firm_s[0] + _SAME_BEAT_S) & (beats.time_s < cut_s)
                in_doubt = was_noisy or noise or (after.any() and not lethal)
                if in_doubt and now_s - LONGEST_S < firm_s[0] < cut_s:
                    cut_s, self._watch_to_s = firm_s[0], max(self._watch_to_s, now_s + 1.5)
            for span in lethal:
                goes_on = span.start_s <= self._lethal_s[1] + _NEWS_S
                self._lethal_s = [self._lethal_s[0] if goes_on else span.start_s, span.end_s]
            spans = [*lethal, *find_atrial_spans(reading, beats.time_s)]
            spans = [span for span in spans if span.end_s > now_s - _NEWS_S]
            spans = [part for span in spans for part in subtract([span], [_after(now_s)])]
            rows, self._read_s = beats.rows(), now_s
            if lethal or holds_a_rhythm(reading.between(now_s - _NEWS_S, now_s)):
                self._watch_to_s = now_s + _NEWS_S
            self.settled_s = min(cut_s, now_s if last else _quiet_to_s(reading))

        ahead_s = [s.start_s for s in noise if s.end_s > cut_s and s.duration_s > _HIDING_S]
        is_lethal = any(span.kind in ("vf", "vt") for span in spans)
        self.doubt_s = np.inf if is_lethal else min(ahead_s, default=np.inf)
        if noise or self._held_noise or self._recent_noise:
            noise = subtract(noise, [_after(min(cut_s, now_s))])
            done = Episode("gap", -np.inf, cut_s)
            self._held_noise = subtract(merge_spans(self._held_noise), [done])
            recent = (span for span in [*self._recent_noise, *noise] if span.end_s > start_s)
            self._recent_noise = merge_spans(recent)
        to_s = min([cut_s, *(time_s - _SAME_BEAT_S for time_s in waiting_s[:1])])
        runs = [self._capture.run]
        labelled = self._release(rows, to_s, start_s, runs)
        return Findings(labelled, [*(noise and outside_runs(noise, runs)), *spans])

    def _release(
        self, rows: list[BeatRow], to_s: float, start_s: float, runs: list[Episode]
    ) -> Beats:
        """Adds any new runs of bare pacing spikes to `runs`."""
        # A beat from the device may come late, so only the last one given out bars the way.
        held_s, from_s = self.held_s, self.done_s - _SAME_BEAT_S
        after_s = self._recent[-1][_TIME] + _SAME_BEAT_S if self._recent else -np.inf
        new = [row for row in rows if after_s < row[_TIME] < to_s]
        new = [row for row in new if row[_TIME] >= from_s or row[_TIME] in held_s]
        self._held = [row for row in self._held if row[_TIME] >= to_s]
        self.done_s = max(self.done_s, to_s)
        if new:
            time_s = np.array([row[_TIME] for row in new])
            is_bare, more = self._capture.judge(self._samples, self.fs, start_s, time_s)
            runs += more
            new = [row for row, bare in zip(new, is_bare, strict=True) if not bare]
        if not new:
            return NO_BEATS
        normal_s = [row[_TIME] - start_s for row in new if _is_normal(row) and row[_TIME] > start_s]
        heights = qrs_heights(self._samples, self.fs, np.array(normal_s))
        self._heights = (self._heights + heights.tolist())[-15:]
        oldest_s = min(start_s, new[-1][_TIME])
        self._recent = [row for row in self._recent + new if row[_TIME] >= oldest_s]
        return Beats.from_rows(new)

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

    def _is_suspect(self, now_s: float, rows: list[BeatRow], waiting_s: Sequence[float]) -> bool:
        if self._held_noise or now_s < self._watch_to_s or now_s - self._read_s >= HOP_S:
            return True
        if len(rows) < 4:
            return True
        times_s = [rows[-1][_TIME], *waiting_s, now_s - _LOOK_AHEAD_S]
        if any(later - earlier > _LONGEST_RR_S for earlier, later in pairwise(times_s)):
            return True
        # A lone odd beat needs one look, before it is given out. Two may be the start of a run.
        news = [row for row in rows if row[_TIME] > now_s - _NEWS_S]
        odd = [row for row in news if not _is_normal(row) or row[_CONFIDENCE] < _SURE_LABEL]
        if len(odd) > 1 or any(row in self._held for row in odd):
            return True
        return bool(news) and any(
            suspect_beats(Beats.from_rows(rows[-len(news) - 3 :]))[-len(news) :].tolist()
        )

    def _missing(self, start_s: float) -> list[Episode]:
        """Where beats came from the device, and all before the window."""
        if (known := np.isfinite(self._samples)).all():
            return [unusable_span("missing", -np.inf, start_s)]
        lost = np.diff(~known, prepend=False, append=False)
        edges_s = start_s + np.flatnonzero(lost).reshape(-1, 2) / self.fs
        rows = [(-np.inf, start_s), *(edges_s + [-0.3, 0.3]).tolist()]
        return merge_spans(unusable_span("missing", *row) for row in rows)

    def to_bytes(self) -> bytes:
        beats, noise = (
            (self._held, self._recent, self._unrevised),
            (self._held_noise, self._recent_noise),
        )
        spans = json.dumps([list(map(vars, some)) for some in noise]) if any(noise) else ""
        times_s = (self.done_s, self.settled_s, self._read_s, self._watch_to_s, *self._lethal_s)
        off_s = np.nan if self._off_s is None else self._off_s
        *pacing_s, bodies = vars(self._capture).values()
        counts = (len(self._heights), len(bodies), *map(len, beats), len(spans))
        header = _HEADER.pack(self.fs, *times_s, self.doubt_s, off_s, *pacing_s, *counts)
        rows = [
            _ROW.pack(time_s, label.encode(), sure, cluster, paced, wide, p_wave)
            for some in beats
            for time_s, label, sure, cluster, paced, wide, p_wave in some
        ]
        sizes = struct.pack(f"<{counts[0] + counts[1]}f", *self._heights, *bodies)
        return b"".join([header, sizes, *rows, spans.encode(), self._samples.tobytes()])

    @classmethod
    def from_bytes(cls, saved: bytes) -> "LiveWaves":
        *numbers, heights, bodies, held, recent, unrevised, spans = _HEADER.unpack_from(saved)
        fs, *times_s, doubt_s, off_s, bare_s, run_start_s, run_end_s = numbers
        waves = cls(fs, 0)
        waves.done_s, waves.settled_s, waves._read_s, waves._watch_to_s, *waves._lethal_s = times_s
        waves.doubt_s = doubt_s
        waves._off_s = None if math.isnan(off_s) else off_s
        sizes = list(struct.unpack_from(f"<{heights + bodies}f", saved, _HEADER.size))
        waves._heights = sizes[:heights]
        waves._capture = Capture(bare_s, run_start_s, run_end_s, sizes[heights:])
        start = _HEADER.size + 4 * len(sizes)
        end = start + _ROW.size * (held + recent + unrevised)
        rows = [
            (time_s, label.decode(), sure, cluster, paced, wide, p_wave)
            for time_s, label, sure, cluster, paced, wide, p_wave in _ROW.iter_unpack(
                saved[start:end]
            )
        ]
        waves._held, waves._recent = rows[:held], rows[held : held + recent]
        waves._unrevised = rows[held + recent :]
        if spans:
            noise = json.loads(saved[end : end + spans])
            waves._held_noise, waves._recent_noise = ([Episode(**s) for s in n] for n in noise)
        waves._samples = np.frombuffer(saved[end + spans :], np.float32)
        return waves


def _is_normal(row: BeatRow) -> bool:
    return row[_LABEL] == "N" or row[_PACED]


def _after(time_s: float) -> Episode:
    return Episode("gap", time_s, np.inf)


def _quiet_to_s(reading: Reading) -> float:
    """Waves that may yet prove to be VF are no silence, so a pause waits for them."""
    calm = np.flatnonzero(danger(reading)[:-1] < 0.3)
    frames = calm[-1] + 1 if len(calm) else 0
    return reading.start_s + frames * FRAME_S
