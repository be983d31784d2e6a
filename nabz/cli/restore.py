"""`nabz restore`."""

from pathlib import Path

import click

from models.clinic import all_clinics
from models.db.backup import restore
from nabz.cli.options import with_data_dir


@click.command("restore")
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@with_data_dir()
def command(file: Path) -> None:
    """Load a backup into a new data folder or an empty database."""
    restore(file)
    click.echo(f"Restored. Clinics: {len(all_clinics())}")
