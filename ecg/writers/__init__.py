"""Writers of WFDB, EDF+ and CSV. Each yields its file in pieces, reading a window at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from ecg.results import Beats, Episode
from ecg.source import Waveform


@dataclass(frozen=True)
class Export:
    """A recording with its findings. Times are seconds from the waveform's first sample."""

    waveform: Waveform | None
    beats: Beats
    episodes: Sequence[Episode] = ()
    # Written as the clock time that it shows: none of these formats has time zones.
    started_at: datetime | None = None

    @property
    def duration_s(self) -> float:
        ends = [*self.beats.time_s[-1:], *(episode.end_s for episode in self.episodes)]
        return float(max([*ends, self.waveform.duration_s if self.waveform else 0.0]))
