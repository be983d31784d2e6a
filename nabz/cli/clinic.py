"""`nabz clinic`: the operator's commands."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO
from zoneinfo import available_timezones

import click
from sqlalchemy import delete, func, select
from sqlalchemy.exc import IntegrityError

from models.audit import AuditEntry
from models.base import now
from models.clinic import Clinic, all_clinics, create_clinic
from models.db.connections import TenantSession, tenant
from models.db.schema import migrate
from models.installation import InstallationValue
from models.patient import Patient
from models.settings import settings
from models.sign_in import INVITATION_LIFE, SignIn, end_all_access, issue_link
from models.user import User
from nabz.cli.options import with_data_dir
from webapp.forms import is_email_address, lower, one_line


@click.group("clinic")
def command() -> None:
    """Create, suspend and export clinics, and reset their admins."""


def _address(_context: click.Context, _option: click.Parameter, value: str | None) -> str | None:
    if value is not None and not is_email_address(lower(value)):
        raise click.BadParameter(f"{value!r} is not an e-mail address")
    return value and lower(value)


def _log(session: TenantSession, action: str, what: str, **fields: Any) -> None:
    session.add(AuditEntry(actor_role="operator", action=action, what=what, **fields))


def _existing_clinics() -> list[Clinic]:
    if not settings().database_url and not settings().data_dir.is_dir():
        raise click.ClickException(f"{settings().data_dir} does not exist: check --data-dir")
    migrate()
    return all_clinics()


@contextmanager
def _inside(name: str) -> Iterator[tuple[TenantSession, Clinic]]:
    found = next((c for c in _existing_clinics() if c.name == one_line(name)), None)
    if found is None:
        raise click.ClickException(f"No clinic is called {name!r}: see `nabz clinic list`")
    with tenant(found.id) as session:
        yield session, session.get_one(Clinic, found.id)


def _add_admin(session: TenantSession, email: str) -> User:
    session.add(admin := User(email=email, name="Admin", role="admin"))
    try:
        session.flush()
    except IntegrityError:
        raise click.ClickException(f"{email} already has another account") from None
    return admin


def _invitation(session: TenantSession, admin: User) -> str:
    served_at = session.get(InstallationValue, "public_url")
    url = served_at.value if served_at and not settings().has_public_url else settings().public_url
    hours = INVITATION_LIFE.total_seconds() / 3600
    return (
        f"To choose the password of {admin.email}, open this link. "
        f"It works once, within {hours:g} hours:\n{url}{issue_link(session, admin)}"
    )


@command.command()
@click.argument("name")
@click.option("--admin-email", required=True, callback=_address, help="What the admin signs in as.")
@click.option("--time-zone", default="UTC", show_default=True, help="Such as Asia/Tehran.")
@with_data_dir()
def create(name: str, admin_email: str, time_zone: str) -> None:
    """Create a clinic and its first admin."""
    if not 0 < len(name := one_line(name)) <= 200:
        raise click.ClickException("A clinic's name has 1 to 200 characters")
    if time_zone not in available_timezones():
        raise click.ClickException(f"{time_zone!r} is not a time zone such as Asia/Tehran")
    migrate()
    with tenant(None) as session:
        try:
            create_clinic(session, name, time_zone)
        except IntegrityError:
            raise click.ClickException(f"A clinic is already called {name!r}") from None
        admin = _add_admin(session, admin_email)
        _log(session, "change", "clinic_created", object_id=admin.id)
        invitation = _invitation(session, admin)
    click.echo(f"Created {name}.\n{invitation}")


@command.command("list")
@with_data_dir()
def list_() -> None:
    """List the clinics, with their admins."""
    for clinic in _existing_clinics():
        with tenant(clinic.id) as session:
            patients = session.scalar(select(func.count(Patient.id)))
            admins = session.scalars(select(User.email).where(User.role == "admin", User.is_active))
            state = "suspended" if clinic.suspended_at else "active"
            click.echo(f"{clinic.name}\t{state}\t{patients} patients\t{', '.join(admins)}")


@command.command()
@click.argument("name")
@with_data_dir()
def suspend(name: str) -> None:
    """Shut out a clinic's people and devices. Its data stays."""
    with _inside(name) as (session, clinic):
        clinic.suspended_at = clinic.suspended_at or now()
        session.execute(delete(SignIn))
        _log(session, "change", "clinic_suspended")
    click.echo(f"Suspended {clinic.name}. Its patients are no longer monitored.")


@command.command()
@click.argument("name")
@with_data_dir()
def resume(name: str) -> None:
    """Let a suspended clinic back in."""
    with _inside(name) as (session, clinic):
        clinic.suspended_at = None
        _log(session, "change", "clinic_resumed")
    click.echo(f"Resumed {clinic.name}.")


@command.command("reset-admin")
@click.argument("name")
@click.option("--admin-email", callback=_address, help="Which one. A new address adds an admin.")
@with_data_dir()
def reset_admin(name: str, admin_email: str | None) -> None:
    """End an admin's password, second step and tokens, and print a new link."""
    with _inside(name) as (session, _):
        admins = session.scalars(select(User).where(User.role == "admin")).all()
        if admin_email:
            known = next((one for one in admins if one.email == admin_email), None)
            admin = known or _add_admin(session, admin_email)
        elif len(active := [one for one in admins if one.is_active]) == 1:
            admin = active[0]
        else:
            addresses = ", ".join(one.email for one in admins)
            raise click.ClickException(f"Say which with --admin-email: {addresses}")
        admin.password_hash, admin.is_active = None, True
        admin.clear_two_step()
        end_all_access(session, admin)
        _log(session, "account", "admin_reset", object_id=admin.id)
        invitation = _invitation(session, admin)
    click.echo(invitation)


@command.command()
@click.argument("name")
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
@with_data_dir()
def export(name: str, file: Path) -> None:
    """Write all of a clinic's data to a new zip FILE."""
    # These load the analysis, which the other commands can do without.
    from ecg.writers.archive import zipped
    from webapp.admin.clinic_export import members

    with _inside(name) as (session, _):
        try:
            with _new_private_file(file) as output:
                for patient_id in session.scalars(select(Patient.id)).all():
                    _log(session, "export", "clinic_exported", patient_id=patient_id)
                session.commit()
                output.writelines(zipped(members(session)))
        except OSError as error:
            raise click.ClickException(f"Cannot write {file}: {error.strerror}") from error
    click.echo(f"Wrote {file}. It holds patients' data and is not encrypted.")


@contextmanager
def _new_private_file(path: Path) -> Iterator[BinaryIO]:
    """Half an export must not pass for a whole one."""
    with open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        try:
            yield file
            file.flush()
        except BaseException:
            path.unlink()
            raise
