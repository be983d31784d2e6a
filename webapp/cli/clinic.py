"""`nabz clinic`: the operator's commands."""

from zoneinfo import available_timezones

import click
from sqlalchemy.exc import IntegrityError

from models.clinic import create_clinic
from models.credentials import hash_password, new_secret
from models.database import tenant
from models.schema import migrate
from models.user import User
from webapp.cli._server import with_data_dir


@click.group("clinic")
def command() -> None:
    """Manage clinics."""


@command.command()
@click.argument("name")
@click.option("--admin-email", required=True)
@click.option("--time-zone", default="UTC", show_default=True)
@with_data_dir()
def create(name: str, admin_email: str, time_zone: str) -> None:
    """Create a clinic and its first admin."""
    if time_zone not in available_timezones():
        raise click.ClickException(f"{time_zone!r} is not a time zone such as Asia/Tehran")
    migrate()
    password = new_secret()
    try:
        with tenant(None) as session:
            create_clinic(session, name, time_zone)
            admin = User(email=admin_email.strip().lower(), name="Admin", role="admin")
            admin.password_hash = hash_password(password)
            session.add(admin)
    except IntegrityError:
        raise click.ClickException("That clinic name or address is already in use") from None
    click.echo(f"Sign in as {admin.email} with the password {password}")
