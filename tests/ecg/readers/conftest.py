import numpy as np
import pyedflib
import pytest
import wfdb

from ecg.readers import read
from tests.ecg.readers import devices


@pytest.fixture
def read_text(tmp_path):
    def read_content(content, fs=None, encoding="utf-8"):
        path = tmp_path / "recording"
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return read(path, fs)

    return read_content


@pytest.fixture
def write_wfdb(tmp_path):
    def write(fmt="212", name="rec", leads=("MLII", "V5"), units=("mV", "mV")):
        digital = np.column_stack([devices.counts(250, centre=0), -devices.counts(250, centre=9)])
        wfdb.wrsamp(
            name,
            250,
            list(units),
            list(leads),
            d_signal=digital[:-1] // 3,
            fmt=[fmt] * 2,
            adc_gain=[50, 40],
            baseline=[0, -3],
            base_datetime=devices.START,
            write_dir=str(tmp_path),
        )
        return tmp_path / f"{name}.hea"

    return write


@pytest.fixture
def write_edf(tmp_path):
    def write(kind=pyedflib.FILETYPE_EDFPLUS, labels=("EEG Fpz-Cz", "ECG II")):
        path = tmp_path / "study"
        top = 2**23 if kind in (pyedflib.FILETYPE_BDF, pyedflib.FILETYPE_BDFPLUS) else 2**15
        headers = [
            pyedflib.highlevel.make_signal_header(label, "uV", fs, -4000, 6000, -top, top - 1)
            for label, fs in zip(labels, (100, 250), strict=True)
        ]
        with pyedflib.EdfWriter(str(path), 2, kind) as writer:
            writer.setSignalHeaders(headers)
            writer.setStartdatetime(devices.START)
            writer.writeSamples([np.zeros(1000), devices.millivolts(250) * 1000])
        return path

    return write
