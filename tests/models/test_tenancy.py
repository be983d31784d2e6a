import psycopg
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import select, text, update
from sqlalchemy.exc import IntegrityError, ProgrammingError

from models.beats import load_beats
from models.db.connections import engine, owner_engine, tenant
from models.device import Assignment, Device
from models.patient import Patient
from models.tables import load_tables
from models.user import User
from tests.support.clinic import steady
from workers import full, live


def clinic_tables():
    return [table for table in load_tables().tables.values() if "clinic_id" in table.c]


def test_migrations_from_empty_match_the_models(database):
    with owner_engine().connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), load_tables()) == []


def test_every_clinic_owned_table_and_partition_has_forced_row_level_security(database):
    with psycopg.connect(database) as connection:
        rows = connection.execute("""
            SELECT relname, relrowsecurity AND relforcerowsecurity AND EXISTS (
                SELECT FROM pg_policy WHERE polrelid = c.oid AND polname = 'tenant'
            )
            FROM pg_class c
            WHERE relnamespace = 'public'::regnamespace AND relkind IN ('r', 'p', 'v', 'm')
        """).fetchall()
    unconfined = {name for name, is_confined in rows if not is_confined}
    assert unconfined <= {"alembic_version", "installation", "throttles"}


def test_the_application_cannot_bypass_it_although_the_url_names_a_superuser(database):
    with tenant(None) as session:
        rights = text("SELECT rolsuper OR rolbypassrls FROM pg_roles WHERE rolname = :name")
        logged_in, acting = session.execute(text("SELECT session_user, current_user")).one()
        assert session.scalar(rights, {"name": logged_in})
        assert not session.scalar(rights, {"name": acting})


def test_a_query_with_no_clinic_filter_returns_no_row_of_another_clinic(cast, outsiders):
    for clinic in (cast, outsiders):
        clinic.send(steady(40, rr_s=1.9))
        clinic.work()
    with cast.session() as session:
        seen = {t.name: set(session.scalars(select(t.c.clinic_id))) for t in clinic_tables()}
    assert set().union(*seen.values()) == {cast.clinic.id}
    assert all(seen[name] for name in ("patients", "peaks", "beat_minutes", "episodes"))


def test_a_reused_pooled_connection_remembers_no_clinic(cast, outsiders):
    def look(clinic_id):
        with tenant(clinic_id) as session:
            pid = session.scalar(text("SELECT pg_backend_pid()"))
            return pid, set(session.scalars(select(Patient.clinic_id)))

    pid, seen = look(cast.clinic.id)
    assert seen == {cast.clinic.id}
    with engine().connect() as bare:
        assert bare.scalar(text("SELECT pg_backend_pid()")) == pid
        assert bare.scalars(select(Patient.id)).all() == []
    assert look(outsiders.clinic.id) == (pid, {outsiders.clinic.id})
    assert look(None) == (pid, set())


def test_a_worker_task_for_one_clinic_cannot_touch_anothers_recording(cast, outsiders):
    outsiders.send(steady(10))
    (recording,) = outsiders.recordings()
    live.advance(cast.clinic.id, [str(recording.id)])
    full.analyze_recording(cast.clinic.id, str(recording.id))
    with outsiders.session() as session:
        assert len(load_beats(session, recording.id)) == 0
    outsiders.work()
    with outsiders.session() as session:
        assert len(load_beats(session, recording.id)) == 9


def test_no_row_can_be_written_into_another_clinic(cast, outsiders):
    with pytest.raises(ProgrammingError, match="row-level security"), cast.session() as session:
        session.add(Patient(clinic_id=outsiders.clinic.id, name="Test intruder"))
    with cast.session() as session:
        assert session.execute(update(Patient).values(phone="1")).rowcount == 2


def test_no_row_can_point_into_another_clinic(cast, outsiders):
    with pytest.raises(IntegrityError), cast.session() as session:
        session.execute(update(Assignment).values(patient_id=outsiders.patient.id))


def test_a_lookup_shows_only_the_row_that_the_credential_names(cast):
    with tenant(None, lookup=cast.doctor.email) as session:
        assert session.scalars(select(User.id)).all() == [cast.doctor.id]
        assert session.scalars(select(Device.id)).all() == []
        assert session.execute(update(User).values(name="x")).rowcount == 0
