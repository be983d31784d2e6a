"""`nabz replay`: plays a recording as a device would."""

import math
from pathlib import Path

import click

from ecg.batch_format import MAX_FS, MIN_FS
from ecg.errors import InputError, MissingRateError
from nabz.simulator import PlaybackError, Player
from nabz.simulator.record import load
from nabz.simulator.serial_feed import feed


@click.command()
@click.argument("record", type=click.Path(path_type=Path))
@click.option("--url", help="The server's address, such as http://127.0.0.1:8000.")
@click.option("--key", envvar="NABZ_DEVICE_KEY", show_envvar=True, help="The device's key.")
@click.option(
    "--speed",
    type=click.FloatRange(min=0),
    default=1.0,
    show_default=True,
    help="Times real time. 0 is as fast as the server answers.",
)
@click.option(
    "--protocol",
    type=click.Choice(["store", "batch"]),
    default="store",
    show_default=True,
    help="One request per beat, or batches that carry the waveform.",
)
@click.option(
    "--device-fs",
    type=click.IntRange(MIN_FS, MAX_FS),
    metavar="HZ",
    help="The device's sampling rate.  [default: 360; for batch, the recording's own]",
)
@click.option("--fs", type=float, metavar="HZ", help="The rate of a file that states none.")
@click.option("--serial", "port", metavar="PORT", help="Feed a board instead of a server.")
def command(
    record: Path,
    url: str | None,
    key: str | None,
    speed: float,
    protocol: str,
    device_fs: int | None,
    fs: float | None,
    port: str | None,
) -> None:
    """Play a recording as a device would.

    RECORD is a WFDB record, with or without .hea, or any file that `nabz analyze` reads.
    """
    if math.isnan(speed):
        raise click.BadParameter("must be a number.", param_hint="--speed")
    if port and url:
        raise click.UsageError("Give --url or --serial, not both: a board has its own address.")
    if not port and not (url and key):
        raise click.UsageError("Give --url and --key, or --serial.")
    try:
        source, lead = load(record, need_waveform=bool(port) or protocol == "batch", fs=fs)
        if port:
            sent = feed(source, port, speed, device_fs, lead)
            click.echo(f"Fed {sent.duration_s:.1f} s to {port}.")
            return
        assert url and key
        player = Player(url, key, protocol, speed, device_fs, lead, on_trouble=_warn)
        sent = player.play(source)
    except InputError as error:
        hint = " Give it with --fs." if isinstance(error, MissingRateError) else ""
        _warn(f"{record}: {error}{hint}")
        raise SystemExit(2) from None
    except PlaybackError as error:
        raise click.ClickException(str(error)) from None
    click.echo(
        f"Sent {sent.beats} beats ({sent.duration_s:.1f} s) in {sent.requests} requests,"
        f" with {sent.retries} retries."
    )


def _warn(message: str) -> None:
    click.echo(message, err=True)
