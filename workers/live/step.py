"""What goes into a live pass over one recording, and what comes out."""

from dataclasses import dataclass, field

import numpy as np

from ecg.results import Beats, Episode
from models.episode import StoredEpisode
from models.recording import Recording
from models.stream import Stream


@dataclass
class Window:
    """What a pass knows of one recording."""

    recording: Recording
    stream: Stream
    classifier: str
    ended: bool
    # Beats up to here keep their labels.
    cursor_s: float
    beats: Beats
    # The model's own labels, and whether a doctor has made any of `beats` differ from them.
    automatic: Beats
    corrected: bool
    episodes: list[StoredEpisode]
    # The device's R peaks after the cursor.
    peaks_s: np.ndarray
    # `beats`, as they are stored.
    packed: bytes
    # More has arrived than this pass takes.
    behind: bool = False

    def note(self, **values: object) -> None:
        """Set those of the recording's columns that differ. Setting an equal one is not free."""
        for name, value in values.items():
            if getattr(self.recording, name) != value:
                setattr(self.recording, name, value)


@dataclass
class Step:
    """What the new data gave."""

    labelled: Beats
    # The newest beat, which waits for its successor. Rhythm already counts it, so that a pause
    # is known as soon as it is over.
    provisional: Beats
    # All the noise, gap and VF spans that touch the window.
    spans: list[Episode]
    end_s: float
    # Gaps to list that hide nothing, as the device reported their beats.
    notices: list[Episode] = field(default_factory=list)
