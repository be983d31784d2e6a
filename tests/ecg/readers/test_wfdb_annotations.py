import numpy as np
import pytest
import wfdb

from ecg import InputError, read
from ecg.readers import wfdb_annotations


@pytest.fixture
def written(tmp_path):
    wfdb.wrann(
        "r",
        "atr",
        np.array([5, 300, 300, 90_000, 2**31]),
        symbol=["N", "+", "~", "V", "r"],
        subtype=np.array([0, 0, -1, 3, 0]),
        chan=np.array([0, 1, 1, 0, 0]),
        aux_note=["", "(AFIB", "", "(N", ""],
        fs=128,
        write_dir=tmp_path,
    )
    return tmp_path / "r.atr"


def test_annotations_are_those_that_the_wfdb_package_reads(written):
    ours, theirs = wfdb_annotations.read(written), wfdb.rdann(str(written.with_suffix("")), "atr")
    assert ours.sample.tolist() == theirs.sample.tolist() == [5, 300, 300, 90_000, 2**31]
    assert ours.subtype.tolist() == theirs.subtype.tolist()
    assert (ours.symbol, ours.aux_note, ours.fs) == (theirs.symbol, theirs.aux_note, 128)


def test_a_cut_file_is_refused(written):
    written.write_bytes(written.read_bytes()[:-7])
    with pytest.raises(InputError, match="truncated"):
        wfdb_annotations.read(written)


def test_read_takes_a_path_as_a_string(tmp_path):
    (tmp_path / "rr.csv").write_text("rr_ms\n800\n810\n790\n")
    assert len(read(str(tmp_path / "rr.csv")).beat_times_s) == 4
