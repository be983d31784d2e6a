"""Runs under release 3a2dca2, never under today's code: every import here is the release's own.

    python fill_with_release.py FOLDER

It fills FOLDER/data, backs that up to FOLDER/backup, and writes to FOLDER/expected.json the secrets
that it handed out, what the release answered, and every stored row.
"""

import io
import json
import re
import sys
import time
import zipfile
from base64 import b64encode
from pathlib import Path

from ecg.batch_format import encode
from ecg.synthetic import synthesize
from models import backup, base, database, embedded, schema, settings
from models.installation import secret_key
from tests.support import review
from tests.support.alerts import act, alerts_of
from tests.support.batches import Sensor
from tests.support.clinic import PASSWORD, make_cast, steady
from tests.support.uploads import edf_file, form
from webapp.app import create_app
from workers import doorbell


def text(content):
    return b64encode(content).decode()


def sign_report(desk):
    url = f"{desk.url}/report"
    page = desk.client.get(url).text
    hidden = dict(re.findall(r'name="(fingerprint|shown_s)"[^>]* value="([^"]*)"', page))
    signed = desk.client.post(url, data=hidden | {"conclusion": "Ectopy.", "sign": ""})
    assert "The report is signed" in desk.client.get(signed.location).text
    return signed.location


def answers(cast, recording_ids):
    paths = ["/patients", f"/patients/{cast.patient.id}"]
    paths += [f"/alerts/{alert.id}" for alert in alerts_of(cast)]
    for id_ in recording_ids:
        paths += [f"/recordings/{id_}{part}" for part in ("", "/beats", "/episodes")]
    api = cast.api()
    return {path: api.get(f"/api/v1{path}").json for path in paths}


def queue_every_task(cast):
    """An upload that no worker has seen, and a message that never expires for each task."""
    uploads = f"/api/v1/patients/{cast.neighbour.id}/recordings"
    waiting = cast.api().post(uploads, data=form(edf_file(30))).json["id"]
    clinic_id = cast.clinic.id
    doorbell.ring("workers.live.advance", "live", clinic_id, [])
    doorbell.ring("workers.full.analyze_recording", "bulk", clinic_id, waiting)
    doorbell.ring("workers.corrections.carry_over", "bulk", clinic_id, str(cast.neighbour.id))
    doorbell.ring("workers.outbox.sending.deliver", "chores", clinic_id)
    doorbell.ring("workers.sweep.sweep", "chores")
    return waiting


def stored_rows():
    with database.connect_as_owner() as connection:
        connection.execute("SET TimeZone = 'UTC'")
        tables = connection.execute("SELECT tablename FROM pg_tables WHERE schemaname = 'public'")
        return {
            table: [row for (row,) in connection.execute(f"SELECT to_jsonb(t) FROM {table} t")]
            for (table,) in tables.fetchall()
        }


def stored_columns():
    with database.connect_as_owner() as connection:
        query = """SELECT table_name, string_agg(quote_ident(column_name), ', ')
            FROM information_schema.columns WHERE table_schema = 'public' GROUP BY 1"""
        return dict(connection.execute(query).fetchall())


def queued_tasks():
    with database.connect_as_owner() as connection:
        return sorted(
            {
                task
                for queue in schema.QUEUES
                for (message,) in connection.execute(f"SELECT message::text FROM pgmq.q_{queue}")
                for task in re.findall(r'"task": "([\w.]+)"', message)
            }
        )


def fill(folder):
    settings.configure(data_dir=folder / "data")
    base.load_tables()
    schema.migrate()
    secret_key()
    app = create_app(TESTING=True, WTF_CSRF_ENABLED=False)

    # One clinic has what is finished.
    cast = make_cast(app)
    cast.send(steady(40, rr_s=60 / 31))
    cast.work()
    cast.let_pass(2 * settings.settings().session_idle_s)
    cast.work()
    assert act(cast, alerts_of(cast)[0], "acknowledged", "Called the patient").status_code == 302
    cast.upload_rr([*range(30), *range(34, 60)])
    desk = review.upload(cast)
    desk.do("relabel", label="S", start_s=10, end_s=12)
    report = sign_report(desk)
    finished = [str(recording.id) for recording in cast.recordings()]
    exported = zipfile.ZipFile(io.BytesIO(desk.client.get(f"{desk.url}/export").data))
    (samples,) = (exported.read(name) for name in exported.namelist() if name.endswith(".dat"))

    # Another has a waveform session under way.
    wearer = make_cast(app)
    waveform, beats = synthesize(90, seed=2)
    sensor = Sensor.of(wearer, waveform, beats)
    sensor.send(60, each_s=5, analyse=True)

    expected = {
        "doctor": {"email": cast.doctor.email, "password": PASSWORD},
        "cookie": "{0.key}={0.value}".format(next(iter(desk.client._cookies.values()))),
        "token": cast.token(cast.doctor),
        "key": cast.key,
        "patient_id": str(cast.patient.id),
        "answers": answers(cast, finished),
        "upload_id": str(desk.id),
        "samples": text(samples),
        "report": report,
        "pdf": text(desk.client.get(f"{report}/report.pdf").data),
        "open": {
            "token": wearer.token(wearer.doctor),
            "key": wearer.key,
            "patient_id": str(wearer.patient.id),
            "recording_id": str(wearer.recordings()[0].id),
            "next_batches": [text(encode(sensor.batch(5))) for _ in range(6)],
            "beats_s": beats.time_s.tolist(),
        },
        "waiting_id": queue_every_task(cast),
    }
    # The release enqueues for live data from a thread.
    time.sleep(0.3)
    backup.back_up(folder / "backup")
    expected |= {"rows": stored_rows(), "columns": stored_columns(), "queued_tasks": queued_tasks()}
    (folder / "expected.json").write_text(json.dumps(expected))


if __name__ == "__main__":
    target = Path(sys.argv[1]).resolve()
    try:
        fill(target)
    finally:
        embedded.stop(target / "data")
