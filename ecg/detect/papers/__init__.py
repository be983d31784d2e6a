"""The published detectors. Each is a module with `find(samples, fs)`, giving sample numbers."""

import importlib
from dataclasses import dataclass, replace

import numpy as np

from ecg.detect.detection import Detection
from ecg.detect.quality import Screen
from ecg.results import Episode
from ecg.source import Progress, Waveform
from ecg.spans import inside, merge_spans

_BLOCK_S = 600
# Read either side of a block, so that thresholds have settled where it begins.
_MARGIN_S = 10
_SHORTEST_S = 1.0
_REFRACTORY_S = 0.15
_TYPICAL_QRS_MV = 1.5


@dataclass(frozen=True)
class Method:
    # Imported on use, because scipy.signal would slow every start of `nabz analyze`.
    module: str
    preferred_leads: tuple[str, ...] = ("MLII", "II")


METHODS = {
    "pan-tompkins": Method("pan_tompkins"),
    "angle": Method("angle"),
    "frft": Method("frft"),
    "v2-crossing": Method("v2_crossing", ("V2", "V1", "V3", "MLII", "II")),
}


def detect_with(
    method: Method, waveform: Waveform, lead: int, progress: Progress | None = None
) -> Detection:
    """Runs a method block by block. Missing, flat and clipped spans are marked, but not noise."""
    find = importlib.import_module(f"{__name__}.{method.module}").find
    fs, n = waveform.fs, waveform.n_samples
    block, margin = round(_BLOCK_S * fs), round(_MARGIN_S * fs)
    found_s = [np.empty(0)]
    spans: list[Episode] = []
    for core in range(0, n, block):
        start, stop = max(core - margin, 0), min(core + block + margin, n)
        bridged = np.empty(stop - start, np.float32)
        spans += [
            replace(span, start_s=span.start_s + start / fs, end_s=span.end_s + start / fs)
            for span in Screen(fs).push(np.array(waveform.read(lead, start, stop)), bridged)
        ]
        if len(bridged) >= _SHORTEST_S * fs and np.ptp(bridged) > 0:
            samples = bridged.astype(np.float64)
            at = start + find(samples if waveform.calibrated else _as_mv(samples, fs), fs)
            found_s.append(at[(at >= core) & (at < core + block)] / fs)
        if progress:
            progress(stop / n)
    time_s, spans = np.sort(np.concatenate(found_s)), merge_spans(spans)
    apart = np.diff(time_s, prepend=-np.inf) > _REFRACTORY_S
    return Detection(time_s[apart & ~inside(time_s, spans)], lead, spans)


def _as_mv(samples: np.ndarray, fs: float) -> np.ndarray:
    """Scales counts to a typical ECG, since some thresholds are stated in millivolts."""
    heights = [np.ptp(part) for part in np.array_split(samples, int(len(samples) / fs / 2) + 1)]
    return samples * _TYPICAL_QRS_MV / np.median([h for h in heights if h > 0] or [1.0])
