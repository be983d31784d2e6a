"""What a detector returns."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ecg.results import Episode


@dataclass(frozen=True)
class Detection:
    """Beat times at the R peak, and the stretches in which beats cannot be trusted."""

    time_s: NDArray[np.float64]
    lead: int = 0
    # `gap` and `noise` episodes. `evidence["reason"]` is missing, clipped, flat or noisy.
    unusable: list[Episode] = field(default_factory=list)
    # Stretches in which `lead` was unusable and the beats come from another lead.
    borrowed: list[Episode] = field(default_factory=list)
