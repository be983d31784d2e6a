"""The whole of `nabz analyze` on a day and on ten days, beside NeuroKit2's peak finding alone.

    python -m benchmarks.holter DATA

The day is one lead of the 48 mitdb records end to end. Nabz is timed as a process, from start-up to
its last line of JSON. NeuroKit2 is timed on `ecg_clean` and `ecg_peaks` only, with the signal
already in memory, and then as a process too. A day is the best of a few runs.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np

from ecg.detect.leads import ranked_leads
from ecg.evaluation import Cell, Table, datasets

FS, UNITS_PER_MV = 360, 200
NEUROKIT = f"""
import sys, time, neurokit2, numpy
samples = numpy.fromfile(sys.argv[1], "<i2") / {UNITS_PER_MV}
cpu, wall = time.process_time(), time.perf_counter()
neurokit2.ecg_peaks(neurokit2.ecg_clean(samples, sampling_rate={FS}), sampling_rate={FS})
print(time.process_time() - cpu, time.perf_counter() - wall)
"""


class Cost(NamedTuple):
    cpu_s: float
    wall_s: float
    peak_mb: int | None


def _write_day(data: Path, path: Path) -> Path:
    with open(path, "wb") as out:
        for record in datasets.record_names(data, "mitdb"):
            waveform = datasets.load(data, "mitdb", record).waveform
            samples = waveform.read(ranked_leads(waveform.leads)[0], 0, waveform.n_samples)
            np.round(samples * UNITS_PER_MV).astype("<i2").tofile(out)
    return path


def _repeat(day: Path, days: int) -> Path:
    """A WFDB record of so many copies of the day. Returns its header."""
    signal = day.with_name(f"days{days}.dat")
    with open(signal, "wb") as out:
        for _ in range(days):
            with open(day, "rb") as source:
                shutil.copyfileobj(source, out)
    header = signal.with_suffix(".hea")
    header.write_text(
        f"{signal.stem} 1 {FS} {signal.stat().st_size // 2}\n"
        f"{signal.name} 16 {UNITS_PER_MV} 16 0 0 0 0 MLII\n"
    )
    return header


def _run(command: list[str], output: Path) -> Cost:
    started = time.perf_counter()
    with open(output, "wb") as out, subprocess.Popen(command, stdout=out) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise click.ClickException(f"{command[0]} failed")
    peak_mb = usage.ru_maxrss >> (20 if sys.platform == "darwin" else 10)
    return Cost(usage.ru_utime + usage.ru_stime, time.perf_counter() - started, peak_mb)


@click.command()
@click.argument("data", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--days", default=10, show_default=True, help="The length of the long recording.")
@click.option("--runs", default=3, show_default=True)
def main(data: Path, days: int, runs: int) -> None:
    analyze = [str(Path(sys.executable).with_name("nabz")), "analyze", "--json"]
    with tempfile.TemporaryDirectory() as scratch:
        output = Path(scratch) / "output"
        samples = _write_day(data, Path(scratch) / "samples")
        day, long = _repeat(samples, 1), _repeat(samples, days)
        ours, theirs, their_calls = [], [], []
        for _ in range(runs):
            ours.append(_run([*analyze, str(day)], output))
            theirs.append(_run([sys.executable, "-c", NEUROKIT, str(samples)], output))
            cpu_s, wall_s = map(float, output.read_text().split())
            their_calls.append(Cost(cpu_s, wall_s, None))
        costs = {
            "NeuroKit2, 1 day, the two calls": min(their_calls),
            "NeuroKit2, 1 day, the process": min(theirs),
            "nabz analyze, 1 day": min(ours),
            f"nabz analyze, {days} days": _run([*analyze, str(long)], output),
        }
    rows: list[list[Cell]] = [[name, *cost] for name, cost in costs.items()]
    calls, _, one_day, many_days = (cost.cpu_s for cost in costs.values())
    note = (
        f"In CPU time, one day costs {one_day / calls:.2f} times NeuroKit2's two calls, "
        f"and {days} days cost {many_days / one_day:.1f} times one day."
    )
    click.echo(Table("Holter analysis", ["", "CPU s", "Wall s", "Peak MB"], rows, note).markdown())


if __name__ == "__main__":
    main()
