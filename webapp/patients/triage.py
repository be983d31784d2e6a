"""The doctor's list, most urgent first, in the same few queries for any number of patients."""

import uuid
from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from flask_login import current_user
from sqlalchemy import Select, func, select

from models.alert import unresolved_by_patient
from models.base import now
from models.beats import COUNTS, mean_hr
from models.device import Assignment, Device
from models.patient import Patient
from models.recording import Recording
from models.stream import Stream
from webapp import access
from webapp.db import db
from webapp.history.span import Span
from webapp.history.totals import bucket_totals
from webapp.live.state import connection, is_current
from webapp.paging import Page

SPARK_STEP_S = 1800
SPARK_POINTS = 48
# One scale for all rows, so that they can be compared at a glance.
SPARK_LOW_BPM, SPARK_HIGH_BPM, SPARK_HEIGHT = 30, 150, 36
_SUMMED = (*COUNTS, "timed_s", "timed_v", "af_s", "analysable_s")


@dataclass(frozen=True)
class Line:
    patient: Patient
    alerts: Any
    connection: tuple[str, str]
    hr: float | None
    battery_percent: int | None
    synthetic: bool
    # Sums over the last 24 hours.
    day: dict[str, float]
    # An SVG path, broken where there is no data.
    spark: str


def patients_by_urgency(search: str) -> Select[*tuple[Any, ...]]:
    alerts = unresolved_by_patient()
    query = (
        select(Patient, alerts.c.urgency, alerts.c.unresolved, alerts.c.urgent)
        .outerjoin(alerts, alerts.c.patient_id == Patient.id)
        .where(access.visible_patients())
        .order_by(
            alerts.c.urgency.desc().nulls_last(),
            alerts.c.open.desc().nulls_last(),
            func.lower(Patient.name),
            Patient.id,
        )
    )
    for word in search.split()[:8]:
        query = query.where(
            Patient.name.icontains(word, autoescape=True)
            | Patient.record_number.icontains(word, autoescape=True)
        )
    return query


def lines(page: Page) -> list[Line]:
    ids = [row.Patient.id for row in page.items]
    devices, buckets = _devices(ids), defaultdict(list)
    end_s = now().timestamp()
    span = Span(end_s - SPARK_POINTS * SPARK_STEP_S, end_s, current_user.clinic.zone)
    for bucket in bucket_totals(db, ids, span, SPARK_STEP_S, span.start_s):
        buckets[bucket.patient_id].append(bucket)
    found = []
    for row in page.items:
        device, totals = devices.get(row.Patient.id), buckets[row.Patient.id]
        day = {n: sum(getattr(t, n) for t in totals) for n in _SUMMED}
        found.append(
            Line(
                row.Patient,
                row,
                connection(device),
                device.current_hr if device and is_current(device) else None,
                device.battery_percent if device else None,
                bool(device and device.synthetic),
                day | {"beats": sum(day[name] for name in COUNTS)},
                _spark({total.bucket: hr for total in totals if (hr := mean_hr(total))}),
            )
        )
    return found


def _devices(patient_ids: list[uuid.UUID]) -> dict[uuid.UUID, Any]:
    """Each patient's most recently heard device."""
    rows = db.execute(
        select(
            Assignment.patient_id,
            Device.battery_percent,
            Device.synthetic,
            Stream.last_data_at,
            (Stream.last_sample / Stream.fs).label("received_s"),
            Recording.end_s,
            Recording.status,
            Recording.current_hr,
        )
        .join(Assignment.device)
        .outerjoin(
            Stream,
            (Stream.device_id == Device.id)
            & (Stream.assignment_id == Assignment.id)
            & Stream.is_latest,
        )
        .outerjoin(Recording, Recording.id == Stream.recording_id)
        .where(Assignment.patient_id.in_(patient_ids), Assignment.ended_at.is_(None))
        .order_by(Stream.last_data_at.nulls_first())
    )
    return {row.patient_id: row for row in rows}


def _spark(rates: dict[int, float]) -> str:
    steps = []
    for bucket, hr in sorted(rates.items()):
        share = min(max((hr - SPARK_LOW_BPM) / (SPARK_HIGH_BPM - SPARK_LOW_BPM), 0), 1)
        point = f"{2 + 2.5 * bucket:.1f} {1 + (SPARK_HEIGHT - 2) * (1 - share):.1f}"
        steps.append(f"L{point}" if bucket - 1 in rates else f"M{point}h0")
    return "".join(steps)
