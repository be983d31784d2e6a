from pathlib import Path

import click
import numpy as np

from ecg.detect.tracker import WEIGHTS_FILE
from ecg.detect.training.fit import fit
from ecg.detect.training.strips import Library


@click.command()
@click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--out", type=click.Path(dir_okay=False, path_type=Path), default=WEIGHTS_FILE)
@click.option("--strips", default=24_000, show_default=True, help="Strips in the last round.")
def main(data: Path, out: Path, strips: int) -> None:
    """Train the default detector on DATA, a folder of WFDB databases."""
    rounds = [max(strips // share, 1) for share in (10, 5, 2, 1)]
    weights = fit(Library(data), rounds, seed=0, log=click.echo)
    np.savez_compressed(out, **{k: v.astype(np.float16) for k, v in weights._asdict().items()})


if __name__ == "__main__":
    main()
