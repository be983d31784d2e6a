"""Everything that a report shows, as JSON. The page and the PDF are both drawn from it.

Signed reports store it, so keys may be added but never removed or changed.
"""

import math
from datetime import timedelta
from typing import Any

import numpy as np
from sqlalchemy import select
from sqlalchemy.orm import Session

from ecg.summary import rollup
from models.clinic import Clinic
from models.correction import standing
from models.patient import Patient
from models.report import Report
from models.symptom import Symptom, rhythm_in
from webapp.formatting import MISSING
from webapp.reports import findings
from webapp.reports.period import Period, load_period
from webapp.reports.strips import strips

TREND_POINTS = 300
MOST_SYMPTOM_STRIPS = 8


def build(session: Session, report: Report) -> dict[str, Any]:
    period = load_period(session, report)
    patient = session.get_one(Patient, report.patient_id)
    symptoms, felt = _symptoms(session, patient, period)
    minute = "%d %b %Y %H:%M"
    born = patient.birth_date.strftime("%d %b %Y") if patient.birth_date else MISSING
    span = f"{period.clock(period.start_s, minute)} to {period.clock(period.end_s, minute)}"
    return {
        "clinic": session.get_one(Clinic, report.clinic_id).name,
        "time_zone": period.zone.key,
        "patient": patient.name,
        "identity": [
            ["Born", born],
            ["Sex", patient.sex],
            ["Record number", patient.record_number or MISSING],
            ["Period", span],
            ["Conditions", patient.conditions or MISSING],
            ["Medication", patient.medication or MISSING],
        ],
        "cautions": _cautions(period),
        "headline": findings.headline(period),
        "tables": findings.tables(period),
        "trend": _trend(period),
        "symptoms": symptoms,
        "strips": strips(session, period, felt[:MOST_SYMPTOM_STRIPS]),
        "hourly": findings.hourly(period),
        "method": _method(session, period),
    }


def _cautions(period: Period) -> list[str]:
    recordings = [part.recording for part in period.parts]
    cautions = {
        "Synthetic signal: this is no real patient.": any(r.synthetic for r in recordings),
        "No beats were recorded in this period.": not period.summary["beats"],
        "Includes beat times with no ECG: labels from timing alone are less certain.": any(
            r.timing_only for r in recordings
        ),
        "Includes a recording whose analysis is not final.": any(
            r.status != "done" for r in recordings
        ),
    }
    return [words for words, applies in cautions.items() if applies]


def _symptoms(
    session: Session, patient: Patient, period: Period
) -> tuple[list[list[str]], list[tuple[str, float]]]:
    """Table rows, and the moments of those that were recorded."""
    ended_at = period.started_at + timedelta(seconds=period.end_s - period.start_s)
    rows, felt = [], []
    for symptom in session.scalars(
        select(Symptom)
        .where(
            Symptom.patient_id == patient.id, Symptom.felt_at.between(period.started_at, ended_at)
        )
        .order_by(Symptom.felt_at)
    ):
        words = "Not recorded"
        for part in period.parts:
            at_s = part.recording.seconds_at(symptom.felt_at) + part.shift_s
            if part.start_s <= at_s <= part.end_s:
                words = rhythm_in(session, part.recording, symptom.felt_at).words
                felt.append((f"Symptom: {symptom.name.lower()}", at_s))
                break
        when = symptom.felt_at.astimezone(period.zone).strftime("%d %b %H:%M")
        rows.append([when, ": ".join(filter(None, (symptom.name, symptom.note))), words])
    return rows, felt


def _trend(period: Period) -> dict[str, Any]:
    start_s, length_s = period.start_s, max(period.end_s - period.start_s, 1)
    step_s = max(10, math.ceil(length_s / TREND_POINTS))
    totals = rollup(
        period.beats, period.episodes, start_s, period.end_s, step_s, lossy=period.lossy
    )
    analysable_s = np.where(totals.analysable_s >= 1, totals.analysable_s, np.nan)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean, per_hour = 60 * totals.rr_count / totals.rr_sum_s, 3600 / analysable_s
        series = {
            "mean_hr": mean,
            "min_hr": np.fmin(totals.min_hr, mean),
            "max_hr": np.fmax(totals.max_hr, mean),
            "v_per_hour": totals.counts["V"] * per_hour,
            "s_per_hour": totals.counts["S"] * per_hour,
            "af_share": totals.af_s / analysable_s,
        }
    pattern = "%d %b %H:%M" if length_s > 12 * 3600 else "%H:%M" if length_s > 600 else "%H:%M:%S"
    edges = np.clip((np.append(totals.start_s, period.end_s) - start_s) / length_s, 0, 1)
    return {
        name: [round(value, 2) if math.isfinite(value) else None for value in values.tolist()]
        for name, values in series.items()
    } | {
        "edges": np.round(edges, 5).tolist(),
        "ticks": [period.clock(start_s + i * length_s / 6, pattern) for i in range(7)],
    }


def _method(session: Session, period: Period) -> list[str]:
    recordings = {part.recording.id: part.recording for part in period.parts}
    versions = sorted({r.model_version for r in recordings.values() if r.model_version})
    corrections = [c for recording_id in recordings for c in standing(session, recording_id)]
    doctors = ", ".join(sorted({c.user.name for c in corrections if c.user}))
    return [
        "Beats are found and labelled automatically in the AAMI classes: N normal, "
        "S supraventricular, V ventricular, F fusion, Q paced or unclassified. Gaps and noise "
        "count towards no rate, pause or burden. Variability uses normal-to-normal intervals only.",
        f"Model: {', '.join(versions) or MISSING}.",
        f"Corrections: {len(corrections)}, by {doctors}." if corrections else "No corrections.",
    ]
