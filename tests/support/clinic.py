"""A real PostgreSQL, the app, and one fixed cast of people in a clinic of each test's own."""

import os
import secrets
import tempfile
import uuid
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import pytest

PASSWORD = "a demo password for tests"


@pytest.fixture(scope="session")
def database():
    """The connection string of a migrated, embedded server that this process is set to use."""
    from models import settings
    from models.db import embedded, schema
    from models.db.connections import conninfo
    from models.tables import load_tables

    for name in [n for n in os.environ if n.startswith("NABZ_") and not n.startswith("NABZ_TEST")]:
        del os.environ[name]
    # Not under pytest's folder: each new run closes that to the account PostgreSQL uses for root.
    with tempfile.TemporaryDirectory(prefix="nabz-test-") as folder:
        settings.configure(data_dir=folder)
        load_tables()
        schema.migrate()
        yield conninfo()
        embedded.stop(Path(folder).resolve())


@pytest.fixture(scope="session")
def app(database):
    from webapp.app import create_app

    return create_app(TESTING=True, WTF_CSRF_ENABLED=False)


@cache
def _password_hash():
    from models.credentials import hash_password

    return hash_password(PASSWORD)


@dataclass
class Cast:
    """`doctor` cares for `patient` and `neighbour`; `colleague` for nobody. `technician` sees all.

    `patient` wears `device`, whose key is `key`, and signs in as `patient_user`.
    """

    app: Any
    clinic: Any
    admin: Any
    doctor: Any
    colleague: Any
    technician: Any
    patient: Any
    patient_user: Any
    neighbour: Any
    neighbour_user: Any
    device: Any
    key: str

    def session(self):
        """`with cast.session() as session:` commits at the end."""
        from models.db.connections import tenant

        return tenant(self.clinic.id)

    def signed_in(self, user):
        client = self.app.test_client()
        response = client.post("/login", data={"email": user.email, "password": PASSWORD})
        assert response.status_code == 302
        return client

    def token(self, user):
        from models.user import issue_token

        with self.session() as session:
            return issue_token(session, user, "Test")

    def api(self, user=None):
        """A client that sends the user's token; by default the doctor's."""
        client = self.app.test_client()
        client.environ_base["HTTP_AUTHORIZATION"] = f"Bearer {self.token(user or self.doctor)}"
        return client

    def send(self, samples, query=""):
        """Report R peaks through /store, as the device."""
        client = self.app.test_client()
        for sample in samples:
            response = client.get(f"/d/{self.key}/store/{sample}{query}")
            assert (response.status_code, response.text) == (200, "OK")

    def upload_rr(self, time_s, started_at=None):
        """An analysed recording of these beat times."""
        import io

        import numpy as np

        from webapp.uploads.service import store_upload

        rr_ms = np.diff(np.rint(1000 * np.asarray(time_s)).astype(int))
        file = io.BytesIO("\n".join(map(str, ["rr_ms", *rr_ms])).encode())
        with self.session() as session:
            store_upload(session, self.patient.id, [("rr.csv", file)], started_at=started_at)
        self.work()
        return self.recordings()[-1]

    def recordings(self):
        """Oldest first."""
        from sqlalchemy import select
        from sqlalchemy.orm import joinedload, undefer

        from models.recording import Recording

        with self.session() as session:
            query = select(Recording).options(undefer("*"), joinedload(Recording.stream))
            return session.scalars(query.order_by(Recording.created_at)).all()

    def work(self):
        """Run the analysis tasks here and now, as a worker would."""
        from workers import full, live

        ids = [str(recording.id) for recording in self.recordings()]
        live.advance(self.clinic.id, ids)
        for recording_id in ids:
            full.analyze_recording(self.clinic.id, recording_id)

    def let_pass(self, seconds):
        """Make everything that the clinic's devices sent that much older."""
        from datetime import timedelta

        from sqlalchemy import update

        from models.recording import Recording
        from models.stream import Stream

        by = timedelta(seconds=seconds)
        with self.session() as session:
            session.execute(update(Recording).values(clock_zero=Recording.clock_zero - by))
            session.execute(
                update(Stream).values(
                    last_data_at=Stream.last_data_at - by, clock_zero=Stream.clock_zero - by
                )
            )


def make_cast(app):
    from models.clinic import create_clinic
    from models.db.connections import tenant
    from models.device import Device, assign
    from models.patient import CareTeamMember, Patient
    from models.user import User

    tag = secrets.token_hex(4)

    def user(name, role, **more):
        return User(
            id=uuid.uuid4(),
            email=f"{name}@{tag}.test.example",
            name=f"Test {name}",
            role=role,
            password_hash=_password_hash(),
            **more,
        )

    with tenant(None) as session:
        clinic = create_clinic(session, f"Test clinic {tag}")
        patient, neighbour = Patient(name="Test patient"), Patient(name="Test neighbour")
        device = Device(name="Test sensor")
        key = device.new_key()
        session.add_all([patient, neighbour, device])
        session.flush()
        users = {
            "admin": user("admin", "admin"),
            "doctor": user("doctor", "doctor"),
            "colleague": user("colleague", "doctor"),
            "technician": user("technician", "technician"),
            "patient_user": user("patient", "patient", patient_id=patient.id),
            "neighbour_user": user("neighbour", "patient", patient_id=neighbour.id),
        }
        session.add_all(users.values())
        session.flush()
        for cared_for in (patient, neighbour):
            session.add(CareTeamMember(patient_id=cared_for.id, doctor_id=users["doctor"].id))
        assign(session, device, patient.id)
    return Cast(app, clinic, patient=patient, neighbour=neighbour, device=device, key=key, **users)


@pytest.fixture
def cast(app):
    return make_cast(app)


@pytest.fixture
def outsiders(app):
    """The same cast in another clinic."""
    return make_cast(app)


def steady(count, rr_s=0.8, first_s=1.0, fs=360):
    """The sample numbers of a regular rhythm."""
    return [round((first_s + i * rr_s) * fs) for i in range(count)]
