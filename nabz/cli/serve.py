"""`nabz serve`."""

import shlex

import click

from models.clinic import all_clinics
from models.settings import settings
from nabz.cli.options import host_option, port_option, with_data_dir


@click.command("serve")
@host_option
@port_option
@with_data_dir()
def command(host: str, port: int) -> None:
    """Migrate, then run the web server, the workers and the scheduler."""
    from nabz.supervisor import service

    with service(host, port) as running:
        click.echo(f"Nabz is serving at {running.url}")
        if not all_clinics():
            click.echo(
                "There is no clinic yet. In another terminal, create one with its admin:\n"
                '  nabz clinic create "My clinic" --admin-email ADDRESS '
                f"--data-dir {shlex.quote(str(settings().data_dir))}"
            )
        running.run()
