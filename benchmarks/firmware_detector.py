"""Scores the firmware's C detector on the MIT-BIH Arrhythmia Database.

make -C device_firmware host
python -m benchmarks.firmware_detector DATA
"""

import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

from ecg.evaluation import Table
from ecg.evaluation.datasets import DS1, DS2, Record, load, record_names
from ecg.evaluation.matching import Counts, match

PROGRAM = Path(__file__).parents[1] / "device_firmware" / "build" / "detect"
# Rate and gain of the two inputs.
SERIAL, ADC = (360, 1000), (200, 352)


def score(program: Path, record: Record, fs: int, units_per_mv: int) -> Counts:
    """On MLII, else on the first lead."""
    waveform = record.waveform
    lead = waveform.leads.index("MLII") if "MLII" in waveform.leads else 0
    signal_mv = resample_poly(waveform.read(lead, 0, waveform.n_samples), fs, round(waveform.fs))
    samples = np.rint(signal_mv * units_per_mv).astype(np.int16)
    command = [str(program), str(fs), str(units_per_mv)]
    peaks = subprocess.run(command, input=samples.tobytes(), capture_output=True, check=True).stdout
    return match(record.beats.time_s, np.array(peaks.split(), float) / fs, record.unscored).counts


def main(data_dir: Path) -> None:
    names = record_names(data_dir, "mitdb")
    rows = []
    for fs, gain in (SERIAL, ADC):
        counts = {name: score(PROGRAM, load(data_dir, "mitdb", name), fs, gain) for name in names}
        for title, part in (("DS1", DS1), ("DS2", DS2), ("All 48", names)):
            total = sum((counts[name] for name in part), Counts())
            rows.append(
                (
                    f"{fs} Hz",
                    title,
                    total.sensitivity,
                    total.predictivity,
                    total.missed,
                    total.false,
                )
            )
    columns = ("Rate", "Records", "Se %", "+P %", "Missed", "False")
    print(Table("Firmware detector", columns, rows).markdown())


if __name__ == "__main__":
    if len(sys.argv) != 2 or not PROGRAM.exists():
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
