"""`nabz evaluate`: reproduces the accuracy tables of the docs."""

from functools import partial
from pathlib import Path

import click

from ecg.errors import InputError
from ecg.evaluation import sections

_SECTIONS = sections()


@click.command()
@click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option(
    "--only",
    multiple=True,
    type=click.Choice(list(_SECTIONS)),
    help="Run only this section. May be repeated.",
)
@click.option("--per-record", is_flag=True, help="Also print a row for every record.")
def command(data: Path, only: tuple[str, ...], per_record: bool) -> None:
    """Score the analysis on DATA, a folder of WFDB databases.

    Tables go to standard output as Markdown, and progress to standard error. The exit status is 2
    if a section lacked its data.
    """
    log = partial(click.echo, err=True)
    failed = False
    for name in dict.fromkeys(only or _SECTIONS):
        try:
            for table in _SECTIONS[name](data, log):
                if per_record or not table.per_record:
                    click.echo(table.markdown() + "\n")
        except InputError as error:
            failed = True
            log(f"{name}: {error}")
    if failed:
        raise SystemExit(2)
