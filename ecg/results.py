"""What comes out of an analysis."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

LABELS = ("N", "S", "V", "F", "Q")
# Episode kinds during which nothing is known about the heart.
UNUSABLE = ("noise", "gap")
NO_CLUSTER = -1


@dataclass(frozen=True)
class Beats:
    """Parallel arrays with one entry per beat, in time order."""

    time_s: NDArray[np.float64]
    label: NDArray[np.str_]
    confidence: NDArray[np.float32]
    cluster: NDArray[np.int16]
    paced: NDArray[np.bool_]
    wide: NDArray[np.bool_]
    # A P wave like one just before was seen. Its absence may only mean noise.
    p_wave: NDArray[np.bool_]

    @classmethod
    def of(cls, time_s: Any, label: Any = "N", confidence: Any = 1.0) -> "Beats":
        """Beats with no morphology. `label` and `confidence` are one value or one per beat."""
        times = np.asarray(time_s, dtype=np.float64)
        return cls(
            times,
            np.full(times.shape, label, dtype="U1"),
            np.full(times.shape, confidence, dtype=np.float32),
            np.full(times.shape, NO_CLUSTER, dtype=np.int16),
            np.zeros(times.shape, dtype=bool),
            np.zeros(times.shape, dtype=bool),
            np.zeros(times.shape, dtype=bool),
        )

    @classmethod
    def join(cls, *parts: "Beats") -> "Beats":
        """All beats of the parts, in time order."""
        joined = cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))
        return joined[np.argsort(joined.time_s, kind="stable")]

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, index: Any) -> "Beats":
        """The beats picked by a slice, mask or index array."""
        return Beats(*(values[index] for values in vars(self).values()))


@dataclass(frozen=True)
class Episode:
    """A stretch of one rhythm, or of no usable data."""

    kind: str
    start_s: float
    end_s: float
    # JSON-ready facts: `beats`, `min_hr`, `mean_hr`, `max_hr`, `reason`, and so on.
    evidence: dict[str, Any] = field(default_factory=dict)

    @property
    def duration_s(self) -> float:
        return self.end_s - self.start_s
