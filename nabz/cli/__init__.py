"""The `nabz` command. Each subcommand is the `command` of the module with its name."""

import importlib
import os

import click

# Before NumPy loads. Our arrays are small, so more math threads would only spin.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

COMMANDS = (
    "analyze",
    "backup",
    "clinic",
    "demo",
    "evaluate",
    "replay",
    "restore",
    "serve",
    "train",
)


class _LazyGroup(click.Group):
    """Imports only the chosen subcommand, so `nabz analyze` never loads the server."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return importlib.import_module(f"{__name__}.{cmd_name}").command


@click.group(cls=_LazyGroup)
@click.version_option(package_name="nabz")
def main() -> None:
    """Nabz: self-hosted remote heart monitoring."""
