"""Training. `trainers` lists every model, and `nabz train` saves each as `MODEL.npz`.

A module imports PyTorch only inside its functions, so the rest work without it.
"""

from collections.abc import Callable
from pathlib import Path

from ecg.weights.store import Weights

Log = Callable[[str], None]
Trainer = Callable[[Path, int, Log], Weights]


def trainers() -> dict[str, Trainer]:
    """Every model's name and the function that trains it."""
    # Imported here, because these modules import this one.
    from ecg.training import (
        af_rr,
        beats_held_out,
        beats_timing,
        beats_timing_live,
        beats_waveform,
        beats_waveform_live,
        qrs,
        verdict,
        waves,
    )
    from ecg.training.papers import cnn_map, frft_knn, frft_svm, rr_svm

    return {
        "qrs": qrs.train,
        "beats-waveform": beats_waveform.train,
        "beats-waveform-live": beats_waveform_live.train,
        "beats-timing": beats_timing.train,
        "beats-timing-live": beats_timing_live.train,
        "beats-held-out": beats_held_out.train,
        "waves": waves.train,
        "verdict": verdict.train,
        "af-rr": af_rr.train,
        "rr-svm": rr_svm.train,
        "cnn-map": cnn_map.train,
        "frft-svm": frft_svm.train,
        "frft-knn": frft_knn.train,
    }
