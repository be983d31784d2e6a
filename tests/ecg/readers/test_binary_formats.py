import gzip
import tempfile
import tracemalloc
import zipfile

import numpy as np
import pyedflib
import pytest
import wfdb
from numpy.testing import assert_allclose, assert_array_equal

from ecg.errors import InputError, MissingRateError
from ecg.readers import limits, read, read_upload
from tests.ecg.readers import devices
from tests.ecg.readers.devices import everything


def zip_of(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


@pytest.mark.parametrize("fmt", ["16", "24", "32", "80", "212", "508", "516", "524"])
def test_wfdb_windows_match_the_reference_reader(write_wfdb, fmt):
    header = write_wfdb(fmt)
    expected = wfdb.rdrecord(header.with_suffix("")).p_signal
    source = read(header)
    assert (source.waveform.leads, source.started_at) == (("MLII", "V5"), devices.START)
    for lead, start, stop in [(0, 0, 2499), (1, 1, 2), (1, 777, 2499), (0, 5, 5)]:
        assert_allclose(source.waveform.read(lead, start, stop), expected[start:stop, lead], 1e-6)


@pytest.mark.parametrize("fmt", ["8", "61", "160", "212", "310", "311", "16+24"])
def test_any_bytes_decode_as_in_the_reference_reader(tmp_path, fmt):
    words = np.random.default_rng(0).integers(0, 2**30 if fmt == "311" else 2**32, 125_000)
    words.astype("<u4").tofile(tmp_path / "r.dat")
    (tmp_path / "r.hea").write_text("r 3 250 70001\n" + f"r.dat {fmt} 200 12 7 5\n" * 3)
    expected = wfdb.rdrecord(tmp_path / "r").p_signal
    assert_allclose(
        read(tmp_path / "r.hea").waveform.read(2, 66_001, 70_001), expected[66_001:, 2], 1e-6
    )


@pytest.mark.parametrize("record", ["mitdb/114", "svdb/800", "ludb/1"])
def test_real_records_match_the_reference_reader(data_dir, record):
    expected = wfdb.rdrecord(data_dir / record)
    waveform = read(data_dir / f"{record}.hea").waveform
    assert list(waveform.leads) == expected.sig_name
    assert_allclose(everything(waveform, 1), expected.p_signal[:, 1], atol=1e-6)


def test_a_fast_ecg_is_taken_from_among_slower_pressures(tmp_path):
    np.arange(500, dtype="<i2").tofile(tmp_path / "r.dat")
    (tmp_path / "r.hea").write_text(
        "r 2 125 100\nr.dat 16 1/mmHg 12 0 0 0 0 ABP\nr.dat 16x4:1 1/mV 12 0 0 0 0 II\n"
    )
    waveform = read(tmp_path / "r.hea").waveform
    assert (waveform.fs, waveform.leads) == (500, ("II",))
    assert_array_equal(waveform.read(0, 1, 6), [7, 8, 9, 11, 12])
    assert np.isnan(waveform.read(0, 396, 400)).all()


def test_a_multi_segment_record_keeps_its_gaps_and_finds_leads_by_name(tmp_path, write_wfdb):
    first = read(write_wfdb(name="a")).waveform
    write_wfdb(name="b", leads=("V5", "MLII"))
    (tmp_path / "all.hea").write_text("all/3 2 250 5098\na 2499\n~ 100\nb 2499\n")
    samples = everything(read_upload(tmp_path).waveform)
    assert_array_equal(samples, np.r_[everything(first), [np.nan] * 100, everything(first, 1)])


def test_ten_days_are_opened_without_loading_them(tmp_path):
    frames = 10 * 86_400 * 250
    with (tmp_path / "r.dat").open("wb") as file:
        file.truncate(frames * 3)
    (tmp_path / "r.hea").write_text(f"r 2 250 {frames}\nr.dat 212\nr.dat 212\n")
    tracemalloc.start()
    window = read(tmp_path / "r.hea").waveform.read(1, frames - 250_000, frames)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(window) == 250_000 and peak_bytes < 20e6


def test_a_record_is_found_from_its_signal_file(write_wfdb):
    assert read(write_wfdb().with_suffix(".dat")).waveform.n_samples == 2499


@pytest.mark.parametrize(("gone", "kept"), [(".dat", ".hea"), (".hea", ".dat")])
def test_half_a_record_names_the_missing_file(write_wfdb, gone, kept):
    header = write_wfdb()
    header.with_suffix(gone).unlink()
    with pytest.raises(InputError, match=f"needs .*rec{gone}"):
        read(header.with_suffix(kept))


@pytest.mark.parametrize("fmt", ["212", "516"])
def test_a_truncated_signal_file_is_refused(write_wfdb, fmt):
    signal = write_wfdb(fmt).with_suffix(".dat")
    signal.write_bytes(signal.read_bytes()[:-200])
    with pytest.raises(InputError, match="truncated"):
        read(signal.with_suffix(".hea"))


@pytest.mark.parametrize(
    "header",
    ["r 1 250\n../rec.dat 16\n", "r 1 250\n{folder}/rec.dat 16\n", "r/1 2 250\n../rec 9\n"],
)
def test_a_header_cannot_open_a_file_outside_the_upload(tmp_path, write_wfdb, header):
    write_wfdb()
    (tmp_path / "upload").mkdir()
    (tmp_path / "upload" / "r.hea").write_text(header.format(folder=tmp_path))
    with pytest.raises(InputError, match="outside its own folder"):
        read_upload(tmp_path / "upload")


def test_a_header_without_a_rate_asks_for_it(tmp_path):
    (tmp_path / "r.dat").write_bytes(bytes(2000))
    (tmp_path / "r.hea").write_text("r 1\nr.dat 16\n")
    with pytest.raises(MissingRateError):
        read(tmp_path / "r.hea")
    assert read(tmp_path / "r.hea", 500).waveform.duration_s == 2


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("r 40 250\n" + "r.dat 16\n" * 40, "40 ECG leads; the limit is 32"),
        ("r 9999 250\nr.dat 16\n", "9999 channels"),
        ("r 1 5\nr.dat 16\n", "5 Hz is outside"),
        ("r/2 1 250\n~ 999999999\nrec 100\n", "the limit is 31 days"),
    ],
)
def test_records_beyond_a_limit_are_refused(tmp_path, write_wfdb, header, cause):
    write_wfdb()
    (tmp_path / "r.dat").write_bytes(bytes(8000))
    (tmp_path / "r.hea").write_text(header)
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "r.hea")


@pytest.mark.parametrize("kind", ["EDF", "EDFPLUS", "BDF", "BDFPLUS"])
def test_edf_and_bdf_give_their_ecg_channel_in_millivolts(write_edf, kind):
    path = write_edf(getattr(pyedflib, f"FILETYPE_{kind}"))
    source = read(path)
    assert (source.waveform.leads, source.waveform.fs) == (("ECG II",), 250)
    assert source.started_at == devices.START and source.waveform.calibrated
    with pyedflib.EdfReader(str(path)) as reference:
        expected = reference.readSignal(1)[123:2400] / 1000
    assert_allclose(source.waveform.read(0, 123, 2400), expected, atol=1e-6)


def test_discontinuous_edf_keeps_its_gap(write_edf):
    path = write_edf()
    whole = everything(read(path).waveform)
    content = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    for second in (9, 8):
        content = content.replace(b"+%d\x14\x14\0\0" % second, b"+%d\x14\x14\0" % (second + 30))
    path.write_bytes(content)
    expected = np.r_[whole[:2000], [np.nan] * 30 * 250, whole[2000:]]
    assert_array_equal(everything(read(path).waveform), expected)


def test_a_truncated_edf_is_refused_unless_it_never_stated_its_length(write_edf):
    path = write_edf()
    content = path.read_bytes()[:-10]
    path.write_bytes(content)
    with pytest.raises(InputError, match="truncated: it holds 9 of the 10"):
        read(path)
    path.write_bytes(content[:236] + b"-1      " + content[244:])
    assert read(path).waveform.duration_s == 9


def test_a_sleep_study_without_an_ecg_lists_its_channels(write_edf):
    with pytest.raises(InputError, match="no ECG channel.*C3-A2, EMG chin"):
        read(write_edf(labels=("C3-A2", "EMG chin")))


@pytest.mark.parametrize("announced", [1000, 2000])
def test_ishne_is_read_whichever_way_it_counts_samples(read_text, announced):
    samples = np.arange(-1000, 1000).reshape(-1, 2)
    samples[10, 1] = -32768
    source = read_text(devices.ishne(samples, [6, 15], announced=announced))
    assert (source.waveform.leads, source.waveform.duration_s) == (("II", "V5"), 5)
    assert source.started_at.isoformat() == "2026-03-01T08:30:05"
    assert_allclose(source.waveform.read(1, 9, 12), [-2.4525, np.nan, -2.4425], 1e-6)


def test_a_truncated_ishne_file_is_refused(read_text):
    with pytest.raises(InputError, match="truncated"):
        read_text(devices.ishne(np.zeros((1000, 2)), [6, 15])[:-400])


def test_a_zipped_record_is_unpacked_only_while_in_use(tmp_path, write_wfdb, monkeypatch):
    header, scratch = write_wfdb(), tmp_path / "scratch"
    scratch.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    members = {
        "../holter/rec.hea": header.read_bytes(),
        "../holter/REC.DAT": header.with_suffix(".dat").read_bytes(),
        "__MACOSX/holter/._rec.hea": b"\0\5",
    }
    source = read(zip_of(tmp_path / "a.zip", members))
    assert_array_equal(everything(source.waveform), everything(read(header).waveform))
    del source
    assert not list(scratch.iterdir())


def test_the_ecg_is_picked_from_an_export_of_several_files(tmp_path):
    members = {
        "RR.txt": devices.polar_rr(),
        "HR.txt": "Phone timestamp;HR [bpm]\n" + "2026-03-01T10:00:00.000;61\n" * 9,
        "ECG.txt": devices.polar_ecg(),
        "README": "Made up.",
    }
    assert read(zip_of(tmp_path / "a.zip", members)).waveform.fs == 130


def test_two_recordings_in_one_zip_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"more than one recording \(a.csv and b.csv\)"):
        read(zip_of(tmp_path / "a.zip", {"a.csv": devices.csv(), "b.csv": devices.csv()}))


def test_archives_beyond_the_unpacked_limit_are_refused(tmp_path, read_text, monkeypatch):
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="unpacks to more than"):
        read(zip_of(tmp_path / "a.zip", {"a.csv": devices.csv()}))
    with pytest.raises(InputError, match="unpacks to more than"):
        read_text(gzip.compress(devices.csv().encode()))


def test_an_excel_workbook_is_read_as_its_first_sheet(tmp_path):
    from openpyxl import Workbook

    book = Workbook()
    for row in [["RR (ms)"], [800], [810], [790]]:
        book.active.append(row)
    book.save(tmp_path / "rr.xlsx")
    assert_allclose(read(tmp_path / "rr.xlsx").beat_times_s, [0, 0.8, 1.61, 2.4])
