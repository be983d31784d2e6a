"""Samples made ready for drawing."""

import base64
import math
from typing import Any

import numpy as np

from ecg.baseline import without_baseline
from ecg.source import Samples, Waveform

# The filter has settled this far from the edge of what it is given.
_FILTER_MARGIN_S = 4.0
# No screen shows more.
_MOST_HZ = 1000
_MISSING = -32768
_PROBES, _PROBE_S = 7, 4.0
# How tall an uncalibrated lead's usual swing is drawn, as if in millivolts.
_USUAL_SWING = 1.5


def trace(
    waveform: Waveform, lead: int, start_s: float, end_s: float, filtered: bool
) -> dict[str, Any]:
    """Base64 of little-endian int16, each worth `step`, with the lowest value for no sample."""
    fs, margin_s = waveform.fs, _FILTER_MARGIN_S * filtered
    edges_s = np.array([start_s - margin_s, start_s, end_s, end_s + margin_s])
    outer, start, stop, beyond = np.clip(edges_s * fs, 0, waveform.n_samples).astype(int).tolist()
    raw = waveform.read(lead, outer, beyond) if stop > start else np.empty(0, np.float32)
    signal = _levelled(raw, fs, filtered)[start - outer : stop - outer]
    if (block := math.ceil(fs / _MOST_HZ)) > 1:
        # The extreme of each block, since a mean would shave off a pacemaker's spike.
        blocks = signal[: len(signal) // block * block].reshape(-1, block)
        signal = blocks[np.arange(len(blocks)), np.abs(blocks).argmax(axis=1)]
    known = np.isfinite(signal)
    step = float(np.abs(signal[known]).max(initial=0)) / 32000 or 1.0
    counts = np.where(known, np.round(signal / step), _MISSING).astype("<i2")
    return {
        "lead": lead,
        "start_s": start / fs,
        "fs": fs / block,
        "step": step,
        "samples": base64.b64encode(counts.tobytes()).decode(),
    }


def lead_scale(waveform: Waveform, lead: int, time_s: list[float]) -> dict[str, Any]:
    """What centres the lead in its row, and what brings arbitrary units to a readable size.

    Both are fixed for the recording: scaling each window would blow a flat line up into VF.
    """
    swings = []
    for at_s in time_s[:: len(time_s) // _PROBES + 1]:
        edges = np.clip(np.array([at_s, at_s + _PROBE_S]) * waveform.fs, 0, waveform.n_samples)
        signal = _levelled(waveform.read(lead, *edges.astype(int).tolist()), waveform.fs, True)
        if np.isfinite(signal).any():
            swings.append((np.nanmin(signal), np.nanmax(signal)))
    low, high = np.median(swings, axis=0).tolist() if swings else (0.0, 0.0)
    scale = 1.0 if waveform.calibrated or high == low else _USUAL_SWING / (high - low)
    return {
        "name": waveform.leads[lead],
        "scale": scale,
        "middle": scale * (low + high) / 2,
        "swing": high - low,
    }


def _levelled(raw: Samples, fs: float, filtered: bool) -> Samples:
    """With the baseline at zero, and missing samples still missing."""
    known = np.isfinite(raw)
    if not known.any():
        return np.full(len(raw), np.nan, np.float32)
    signal = without_baseline(raw, fs) if filtered else raw
    return np.where(known, signal - np.median(signal[known]), np.nan)
