"""`nabz demo`."""

import threading
from pathlib import Path

import click

from ecg.errors import InputError
from models.settings import settings
from nabz.cli.options import host_option, port_option, with_data_dir


@click.command("demo")
@host_option
@port_option
@click.option(
    "--records",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    help="A folder of WFDB records for the simulated devices, in place of synthetic ECG.",
)
@with_data_dir("nabz-demo")
def command(host: str, port: int, records: Path | None) -> None:
    """Serve two demo clinics with simulated devices. A second start keeps the data."""
    from nabz.demo import clinics, simulation
    from nabz.supervisor import service

    try:
        headers = simulation.find_records(records) if records else []
    except InputError as error:
        raise click.ClickException(str(error)) from error
    settings().data_dir.mkdir(parents=True, exist_ok=True)
    path = settings().data_dir / "demo.json"
    known = clinics.withdraw(path)
    with service(host, port) as running:
        description = clinics.ensure(known, synthetic=not headers)
        clinics.publish(path, {"url": running.url, "clinics": description})
        simulation.start(running.url, description, headers, running.stopping)
        threading.Thread(
            target=clinics.finish_studies, args=[running.stopping], daemon=True
        ).start()
        click.echo(f"The Nabz demo is serving at {running.url}\nSign in as:")
        for user in description[0]["users"] + description[0]["technicians"]:
            click.echo(f"  {user['role']:10} {user['email']:32} {user['password']}")
        click.echo(f"Both clinics' accounts, tokens and device keys are in {path}")
        running.run()
