"""Prometheus metrics. They are read from the database, so any instance reports for all."""

from collections.abc import Iterator
from datetime import timedelta

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from sqlalchemy import func, select

from models.base import now
from models.clinic import all_clinics
from models.db.connections import TenantSession, tenant
from models.installation import PROBED_AT, SWEPT_AT, age_s
from models.outbox import PROBE, Delivery
from models.recording import Recording
from models.stream import CONNECTED_S, Stream
from webapp.operations.lag import analysis_lag_s

_METRICS = {
    "ingest_requests": (CounterMetricFamily, "Device requests that stored data"),
    "devices_connected": (GaugeMetricFamily, "Devices heard in the last seconds"),
    "analysis_lag_seconds": (GaugeMetricFamily, "Wait of the oldest unanalysed device data"),
    "recordings_queued": (GaugeMetricFamily, "Recordings that await or are in full analysis"),
    "recordings_failed": (GaugeMetricFamily, "Recordings whose analysis failed"),
    "outbox_pending": (GaugeMetricFamily, "Mails, messages and webhook calls not yet delivered"),
    "outbox_oldest_seconds": (GaugeMetricFamily, "Age of the oldest of them"),
}


class DatabaseCollector(Collector):
    def collect(self) -> Iterator[Metric]:
        families = {
            name: kind(f"nabz_{name}", about, labels=["clinic"])
            for name, (kind, about) in _METRICS.items()
        }
        for clinic in all_clinics():
            with tenant(clinic.id) as session:
                for name, value in zip(_METRICS, _values(session), strict=True):
                    families[name].add_metric([str(clinic.id)], float(value or 0))
        yield from families.values()
        with tenant(None) as session:
            swept_s, probed_s = age_s(session, SWEPT_AT), age_s(session, PROBED_AT)
            queue = session.scalars(select(func.pg_notification_queue_usage())).one()
        yield GaugeMetricFamily("nabz_sweep_age_seconds", "Since the last sweep", swept_s)
        yield GaugeMetricFamily("nabz_probe_age_seconds", "Since the probe came through", probed_s)
        yield GaugeMetricFamily("nabz_notification_queue_ratio", "How full it is, 0 to 1", queue)


def _values(session: TenantSession) -> tuple[float | None, ...]:
    is_connected = Stream.last_data_at > now() - timedelta(seconds=CONNECTED_S)
    ingest = session.execute(
        select(func.sum(Stream.revision), func.count().filter(is_connected, Stream.is_latest))
    ).one()
    recordings = session.execute(
        select(
            func.count().filter(Recording.status.in_(("queued", "running"))),
            func.count().filter(Recording.status == "failed"),
        ).where(Recording.status != "done")
    ).one()
    pending, oldest = session.execute(
        select(func.count(), func.min(Delivery.created_at)).where(
            Delivery.due_at.is_not(None), Delivery.channel != PROBE
        )
    ).one()
    return (
        *ingest,
        analysis_lag_s(session),
        *recordings,
        pending,
        (now() - oldest).total_seconds() if oldest else 0,
    )
