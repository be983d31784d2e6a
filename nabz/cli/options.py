"""What the commands that use the database share."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from models import logs
from models.settings import SetupError, configure
from models.tables import load_tables

Command = Callable[..., Any]


def with_data_dir(default: str = "nabz-data") -> Callable[[Command], Command]:
    """Add `--data-dir`, and turn a failed start into one line."""

    def decorate(command: Command) -> Command:
        @click.option(
            "--data-dir",
            type=click.Path(file_okay=False, path_type=Path),
            default=default,
            envvar="NABZ_DATA_DIR",
            show_default=True,
            help="Holds the embedded database.",
        )
        @functools.wraps(command)
        def run(data_dir: Path, **arguments: Any) -> Any:
            configure(data_dir=data_dir)
            load_tables()
            try:
                logs.configure()
                return command(**arguments)
            except SetupError as error:
                raise click.ClickException(str(error)) from error

        return run

    return decorate


host_option = click.option(
    "--host", default="127.0.0.1", show_default=True, help="The address to listen on."
)
port_option = click.option("--port", type=click.IntRange(0, 65535), default=8000, show_default=True)
