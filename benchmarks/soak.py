"""A fleet that runs for a long time, to show that nothing fills up and that alerts still arrive.

    python -m benchmarks.soak [--minutes 30] [--devices 24]

PostgreSQL's notification queue is cut from 8 GB to 512 kB, so what would take days to fill it takes
minutes. Each resource must level off, and a VT at the end must reach a real mail server.
"""

import asyncio
import os
import random
import socket
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

import click
import psutil
from aiosmtpd.controller import Controller
from sqlalchemy import select, update

from benchmarks.fleet import PAST_S, RHYTHMS, STAGGER_S, Device, Run, losses, script
from benchmarks.harness import Site, seeded, start_serving, wait_until_idle
from benchmarks.wire import Connection
from models.alert import Alert
from models.clinic import Clinic
from models.db import connections, embedded
from models.installation import PROBED_AT, age_s
from models.settings import configure, settings
from services.outbox.probe import LATE_S
from webapp.operations.lag import analysis_lag_s

QUEUE_PAGES = 64
SAMPLE_EVERY_S = 10
VIEWS = 3
# A resource has levelled off if its peak in the last third is within a tenth of the middle third's,
# plus this much, in its own unit.
SLACK = {
    "notification queue (%)": 10,
    "broker's messages": 100,
    "broker's tables (kB)": 512,
    "database connections": 3,
    "memory (MB)": 0,
    "threads": 4,
    "open files": 10,
    "temporary files (kB)": 64,
    "age of the probe (s)": LATE_S / 2,
}
_DATABASE = """
    SELECT 100 * pg_notification_queue_usage(),
        (SELECT sum(queue_length) FROM pgmq.metrics_all()),
        (SELECT sum(pg_total_relation_size(oid)) / 1024 FROM pg_class
         WHERE relnamespace = 'pgmq'::regnamespace AND relkind = 'r'),
        (SELECT count(*) FROM pg_stat_activity WHERE backend_type = 'client backend'),
        (SELECT coalesce(sum(size), 0) / 1024 FROM pg_ls_tmpdir())
"""


class Mailbox:
    def __init__(self) -> None:
        self.arrivals: list[tuple[float, bytes]] = []

    async def handle_DATA(self, _server: Any, _session: Any, envelope: Any) -> str:
        self.arrivals.append((time.monotonic(), envelope.content))
        return "250 OK"


def measure(site: Site, scratch: Path) -> list[float]:
    with connections.connect_as_owner() as connection:
        *figures, temporary_kb = connection.execute(_DATABASE).fetchone() or ()
    memory_mb = threads = files = 0.0
    top = psutil.Process(site.pid)
    for process in (top, *top.children(recursive=True)):
        with suppress(psutil.NoSuchProcess):
            memory_mb += process.memory_info().rss / 2**20
            threads, files = threads + process.num_threads(), files + process.num_fds()
    for path in scratch.rglob("*"):
        with suppress(FileNotFoundError):
            temporary_kb += path.stat().st_size // 1024
    with connections.tenant(None) as session:
        probe_s = age_s(session, PROBED_AT)
    return [*map(float, figures), memory_mb, threads, files, float(temporary_kb), probe_s]


async def soak(run: Run, scratch: Path) -> tuple[list[list[float]], bool]:
    """The samples, and whether every request was sent and seen to be analysed in time."""
    fleet, samples = asyncio.create_task(run.go(VIEWS, None)), []
    while not (await asyncio.wait([fleet], timeout=SAMPLE_EVERY_S))[0]:
        samples.append(await asyncio.to_thread(measure, run.site, scratch))
    try:
        await fleet
    except TimeoutError:
        # The samples still tell what filled up, if anything did.
        with connections.tenant(run.site.clinic_id) as session:
            lag_s = analysis_lag_s(session)
        print(f"  the fleet did NOT finish: the analysis is {lag_s:.0f} s behind")
        return samples, False
    return samples, True


async def vt_delay_s(run: Run, device: Device, mailbox: Mailbox) -> float | None:
    """From the first batch that has the VT in it to the mail for its alert."""
    link = Connection(run.site.port)
    while len(device.sent_at) < len(device.requests):
        await run.deliver(link, device)
        await asyncio.sleep(0.2)
    link.close()
    for _ in range(120):
        with connections.tenant(run.site.clinic_id) as session:
            its = select(Alert).filter_by(patient_id=device.sensor.patient_id, kind="vt")
            alert = session.scalar(its)
        for at, mail in mailbox.arrivals if alert else ():
            if alert and str(alert.id).encode() in mail:
                due_s = [due for due, _, _ in device.requests]
                sent = zip(device.sent_at, due_s, strict=True)
                return at - next(when for when, due in sent if due > (alert.start_s or 0))
        await asyncio.sleep(0.5)
    return None


def report(samples: list[list[float]]) -> bool:
    third, has_levelled = len(samples) // 3, True
    print(f"  {'peak in each third':24} {'first':>8} {'middle':>8} {'last':>8}")
    for (name, slack), values in zip(SLACK.items(), zip(*samples, strict=True), strict=True):
        first, middle, last = max(values[:third]), max(values[third:-third]), max(values[-third:])
        # A full queue is level too.
        is_level = last <= 1.1 * middle + slack and not ("%" in name and last > 50)
        has_levelled &= is_level
        print(f"  {name:24} {first:8.0f} {middle:8.0f} {last:8.0f}  {'' if is_level else 'GROWS'}")
    return has_levelled


@click.command(help=__doc__)
@click.option("--minutes", type=click.IntRange(1, 600), default=30)
@click.option("--devices", type=click.IntRange(VIEWS, 1000), default=24)
def main(minutes: int, devices: int) -> None:
    random.seed(0)
    length_s, mailbox = PAST_S + STAGGER_S + 60 * minutes + 30, Mailbox()
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    smtp = Controller(mailbox, "127.0.0.1", port, server_hostname="localhost")
    smtp.start()
    with seeded(devices + 1) as site, tempfile.TemporaryDirectory() as scratch:
        connections.engine().dispose()
        embedded.restart_with(settings().data_dir, "max_notify_queue_pages", QUEUE_PAGES)
        with connections.tenant(site.clinic_id) as session:
            # Nobody touches the open views, so their doctor would be signed out after 30 minutes.
            session.execute(update(Clinic).values(idle_minutes=minutes + 60))
        configure(smtp_url=f"smtp://127.0.0.1:{port}")
        with start_serving(site, os.environ | {"TMPDIR": scratch}):
            fleet = [
                script(sensor, "store" if i % 4 else "batch", RHYTHMS[i % len(RHYTHMS)], length_s)
                for i, sensor in enumerate(site.sensors[:-1])
            ]
            run = Run(site, fleet, 60 * minutes)
            asyncio.run(run.send_past())
            wait_until_idle(site, 25)
            samples, kept_up = asyncio.run(soak(run, Path(scratch)))
            # Its run of 12 beats comes about half-way, among the batches of one second.
            last = script(site.sensors[-1], "batch", "vt", 900)
            last.requests = [one for one in last.requests if one[0] < 520]
            delay_s = asyncio.run(vt_delay_s(run, last, mailbox))
            with connections.tenant(site.clinic_id) as session:
                kinds = Counter(session.scalars(select(Alert.kind)))
            print(f"{devices} devices, a quarter with waveforms, {VIEWS} views, {minutes} minutes")
            print(f"  statuses {dict(run.statuses)}; {losses(site, fleet)}; alerts {dict(kinds)}")
            has_levelled = report(samples)
    smtp.stop()
    print("  the VT was NOT delivered" if delay_s is None else f"  VT mailed after {delay_s:.1f} s")
    sys.exit(0 if kept_up and has_levelled and delay_s is not None else 1)


if __name__ == "__main__":
    main()
