"""`nabz backup`."""

from pathlib import Path

import click

from models.db.backup import back_up
from nabz.cli.options import with_data_dir


@click.command("backup")
@click.argument("file", type=click.Path(dir_okay=False, path_type=Path))
@with_data_dir()
def command(file: Path) -> None:
    """Write every clinic's data to FILE. Safe while serving."""
    back_up(file)
    click.echo(f"Wrote {file} ({file.stat().st_size / 1e6:.1f} MB). It is not encrypted.")
