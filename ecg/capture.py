"""A pacemaker's spikes that the heart does not answer. As beats, they would hide an asystole."""

from dataclasses import dataclass, field

import numpy as np

from ecg.compiled import compiled
from ecg.results import Beats, Episode
from ecg.source import Samples, Waveform
from ecg.spans import merge_spans, subtract, unusable_span
from ecg.waves.marks import Floats

_BEFORE_S, _AFTER_S = 0.1, 0.4
# A running median of this length removes a spike with its ringing, and leaves much of any QRS.
_SPIKE_S = 0.028
# What is left of a bare spike is under this share of it, and of what is left of recent beats.
_OF_SPIKE, _OF_USUAL = 0.18, 0.25
_REMEMBERED, _LEAST_KNOWN = 15, 5
# Live, noise is given out ahead of the beats in it, so a run reaches past its last spike.
_SLOWEST_PACING_S, _REACH_S = 1.6, 3.0
_BLOCK_S, _NEAR_PACING_S = 300.0, 60.0


@dataclass
class Capture:
    """Follows one lead's detections, in order."""

    # The last detection's time if it was a bare spike, and the latest run of them.
    bare_s: float = -np.inf
    run_start_s: float = -np.inf
    run_end_s: float = -np.inf
    # What is left of each of the last true beats.
    bodies: list[float] = field(default_factory=list)

    def judge(
        self, samples: Samples, fs: float, start_s: float, time_s: Floats
    ) -> tuple[list[bool], list[Episode]]:
        """Which detections are only a spike, and where runs of them explain any noise."""
        sizes = _sizes(np.require(samples, np.float32, ["C", "W"]), float(fs), time_s - start_s)
        verdicts, runs = [], []
        for at_s, (body, whole) in zip(time_s.tolist(), sizes.tolist(), strict=True):
            is_bare = body < _OF_SPIKE * whole and len(self.bodies) >= _LEAST_KNOWN
            # The lower third, since a few large ventricular beats must not set the bar.
            is_bare = is_bare and body < _OF_USUAL * sorted(self.bodies)[len(self.bodies) // 3]
            if is_bare and at_s - self.bare_s < _SLOWEST_PACING_S:
                self.run_start_s, self.run_end_s = self.bare_s - _SLOWEST_PACING_S, at_s + _REACH_S
                runs.append(self.run)
            elif not is_bare and body > 0:
                self.bodies = [*self.bodies, body][-_REMEMBERED:]
            self.bare_s = at_s if is_bare else -np.inf
            verdicts.append(is_bare)
        return verdicts, runs

    @property
    def run(self) -> Episode:
        return unusable_span("noisy", self.run_start_s, self.run_end_s)


def outside_runs(spans: list[Episode], runs: list[Episode]) -> list[Episode]:
    """The spans, less the noise that the detector heard in these runs of bare spikes."""
    runs, kept = merge_spans(runs), []
    for span in spans:
        kept += subtract([span], runs) if span.evidence.get("reason") == "noisy" else [span]
    return kept


def without_bare_spikes(
    beats: Beats, spans: list[Episode], waveform: Waveform, lead: int
) -> tuple[Beats, list[Episode]]:
    """For a whole recording. To save time, it looks only near paced beats."""
    paced_s, fs = beats.time_s[beats.paced], waveform.fs
    is_bare, capture, runs = np.zeros(len(beats), np.bool_), Capture(), []
    near_s = np.concatenate([paced_s - _NEAR_PACING_S, paced_s + _NEAR_PACING_S]).clip(min=0)
    for start_s in (np.unique(near_s // _BLOCK_S) * _BLOCK_S).tolist():
        own = slice(*beats.time_s.searchsorted((start_s, start_s + _BLOCK_S)))
        first = max(int((start_s - 1) * fs), 0)
        stop = min(int((start_s + _BLOCK_S + 1) * fs), waveform.n_samples)
        if own.start < own.stop and first < stop:
            samples = waveform.read(lead, first, stop)
            is_bare[own], more = capture.judge(samples, fs, first / fs, beats.time_s[own])
            runs += more
    return (beats[~is_bare], outside_runs(spans, runs)) if is_bare.any() else (beats, spans)


@compiled()
def _sizes(samples: Samples, fs: float, at_s: Floats) -> Samples:
    """Peak to peak around each time, with spikes removed and as it is. Zeros where it is unseen."""
    sizes, reach = np.zeros((len(at_s), 2), np.float32), max(int(_SPIKE_S * fs / 2), 1)
    ordered = np.empty(2 * reach + 1, np.float32)
    for beat in range(len(at_s)):
        first, stop = round((at_s[beat] - _BEFORE_S) * fs), round((at_s[beat] + _AFTER_S) * fs)
        if first < 0 or stop > len(samples) or not np.isfinite(samples[first:stop].sum()):
            continue
        low, high = np.inf, -np.inf
        for centre in range(first + reach, stop - reach, reach):
            for count in range(len(ordered)):
                at, value = count, samples[centre - reach + count]
                while at and ordered[at - 1] > value:
                    ordered[at] = ordered[at - 1]
                    at -= 1
                ordered[at] = value
            low, high = min(low, ordered[reach]), max(high, ordered[reach])
        sizes[beat, 0] = high - low
        sizes[beat, 1] = samples[first:stop].max() - samples[first:stop].min()
    return sizes
