"""`nabz train`: fits models on a folder of WFDB databases."""

from pathlib import Path

import click

from ecg.errors import InputError
from ecg.weights import store


@click.command()
@click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--model", "models", multiple=True, help="A model to train. Default: every one.")
@click.option(
    "--out",
    type=click.Path(file_okay=False, path_type=Path),
    default="nabz-weights",
    show_default=True,
    help="Where to write MODEL.npz. Set NABZ_WEIGHTS_DIR to it to use them.",
)
@click.option("--seed", type=click.IntRange(0, 2**31), default=0, show_default=True)
def command(data: Path, models: tuple[str, ...], out: Path, seed: int) -> None:
    """Train models on DATA, a folder of WFDB databases."""
    # Imported here because `nabz --help` loads this module, and scikit-learn is slow to load.
    from ecg.training import trainers

    known = trainers()
    # The wave network took over from the VF model of the first release.
    models = tuple("waves" if model == "vf-wave" else model for model in models)
    for model in models:
        if model not in known:
            message = f"No model {model!r}: choose from {', '.join(known)}"
            raise click.BadParameter(message, param_hint="--model")
    try:
        out.mkdir(parents=True, exist_ok=True)
        for model in models or known:
            click.echo(f"Training {model}", err=True)
            weights = known[model](data, seed, lambda line: click.echo(f"  {line}", err=True))
            store.save(out / f"{model}.npz", weights)
            click.echo(out / f"{model}.npz")
    except (InputError, OSError) as error:
        click.echo(error, err=True)
        raise SystemExit(2) from error
