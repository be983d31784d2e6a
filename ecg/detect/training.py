"""`python -m ecg.detect.training DATA`: the older name of `nabz train DATA --model qrs`."""

from pathlib import Path

import click

from ecg.training import qrs
from ecg.weights import store


@click.command()
@click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option(
    "--out", type=click.Path(dir_okay=False, path_type=Path), default=store.SHIPPED / "qrs.npz"
)
@click.option("--strips", default=qrs.STRIPS, show_default=True, help="Strips in the last round.")
def main(data: Path, out: Path, strips: int) -> None:
    """Train the default detector on DATA, a folder of WFDB databases."""
    store.save(out, qrs.train(data, 0, click.echo, strips))


if __name__ == "__main__":
    main()
