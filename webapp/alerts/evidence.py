"""The few seconds of a recording that an alert's page shows."""

from dataclasses import dataclass, replace

import numpy as np

from ecg.results import Beats
from ecg.source import ArrayWaveform
from models.alert import DEVICE_SILENT, SYMPTOM, Alert
from models.beats import load_beats
from models.episode import load_episodes
from models.recording import Recording
from models.source import open_source
from webapp.db import db
from webapp.uploads import strip
from webapp.viewer.window import analysed_lead

ECG_S = 4 * strip.TILE_S
# Beat times alone say little in ten seconds.
BEATS_S = 30.0


@dataclass(frozen=True)
class Evidence:
    recording: Recording
    start_s: float
    length_s: float
    # Times from `start_s`.
    beats: Beats
    ecg: strip.Strip | None


def evidence_of(alert: Alert) -> Evidence | None:
    recording = db.get(Recording, alert.recording_id) if alert.recording_id else None
    if recording is None or alert.start_s is None or recording.end_s <= recording.start_s:
        return None
    length_s = BEATS_S if recording.timing_only else ECG_S
    # An episode is shown from just before its onset; a stop or a symptom by what led up to it.
    before = 0.75 if alert.kind in (DEVICE_SILENT, SYMPTOM) else 0.2
    start_s = max(alert.start_s - before * length_s, recording.start_s)
    end_s = start_s + length_s
    beats = load_beats(db, recording.id, start_s, end_s)
    beats = replace(beats, time_s=beats.time_s - start_s)
    ecg = None if recording.timing_only else _draw(recording, beats, start_s, end_s)
    return Evidence(recording, start_s, length_s, beats, ecg)


def _draw(recording: Recording, beats: Beats, start_s: float, end_s: float) -> strip.Strip | None:
    with open_source(db, recording) as source:
        if (waveform := source.waveform) is None:
            return None
        lead = analysed_lead(recording)
        first, stop = round(start_s * waveform.fs), round(end_s * waveform.fs)
        samples = np.full(stop - first, np.nan, np.float32)
        if (last := min(stop, waveform.n_samples)) > first >= 0:
            samples[: last - first] = waveform.read(lead, first, last)
    if np.isnan(samples).all():
        return None
    spans = [
        replace(row.episode, start_s=row.start_s - start_s, end_s=row.end_s - start_s)
        for row in load_episodes(db, recording.id, start_s, end_s)
    ]
    return strip.draw(
        ArrayWaveform(samples, waveform.fs, calibrated=waveform.calibrated), 0, beats, spans
    )
