"""Finds the beats in a waveform, and the stretches where none can be found."""

from ecg.detect import papers
from ecg.detect.detection import Detection
from ecg.detect.leads import detect_across, find_lead, ranked_leads
from ecg.detect.stream import StreamDetector, check_rate
from ecg.errors import InputError
from ecg.source import Progress, Waveform
from ecg.spans import merge_spans
from ecg.weights import store

__all__ = ["DETECTORS", "Detection", "StreamDetector", "detect", "merge_spans", "model_version"]

DETECTORS = ("default", *papers.METHODS)


def detect(
    waveform: Waveform,
    detector: str = "default",
    lead: str | None = None,
    progress: Progress | None = None,
) -> Detection:
    """Reads the waveform in blocks. A named `lead` is the only one used."""
    _check_name(detector)
    check_rate(waveform.fs)
    leads = ranked_leads(waveform.leads) if lead is None else [find_lead(waveform.leads, lead)]
    if detector == "default":
        return detect_across(waveform, leads, progress)
    method = papers.METHODS[detector]
    if lead is None:
        leads = ranked_leads(waveform.leads, method.preferred_leads)
    return papers.detect_with(method, waveform, leads[0], progress)


def model_version(detector: str = "default") -> str:
    _check_name(detector)
    return f"qrs-{store.digest('qrs')}" if detector == "default" else detector


def _check_name(detector: str) -> None:
    if detector not in DETECTORS:
        raise InputError(f"Unknown detector {detector!r}. Choose from: {', '.join(DETECTORS)}")
