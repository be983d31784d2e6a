import csv
import io
from datetime import datetime

import numpy as np
import pyedflib
import pytest
import wfdb
from numpy.testing import assert_allclose, assert_array_equal

from ecg.readers import read
from ecg.results import Beats, Episode
from ecg.source import ArrayWaveform
from ecg.writers import Export, archive, edf, tables, wfdb_record

START = datetime.fromisoformat("2026-03-01T08:30:05")
BEATS = Beats.of([0.2, 1.0, 1.6, 9.0, 9.5], list("NSVFQ"))
EPISODES = [Episode("af", 1, 8), Episode("vt", 2, 3), Episode("gap", 4, 5), Episode("pause", 6, 9)]


def made_up(fs=360, offset=0.0, step=0.005, calibrated=True):
    samples = np.random.default_rng(0).integers(-1000, 1000, (2, round(10.3 * fs))) * step + offset
    samples[:, round(4 * fs) : round(5 * fs)] = np.nan
    return Export(ArrayWaveform(samples, fs, ["MLII", "V5"], calibrated), BEATS, EPISODES, START)


def samples_of(waveform, n_samples=None):
    stop = n_samples or waveform.n_samples
    return np.column_stack([waveform.read(lead, 0, stop) for lead in range(2)])


def save(path, pieces):
    path.write_bytes(b"".join(pieces))
    return path


EXPORTS = {
    "millivolts": made_up(),
    "fractional rate": made_up(511.562, step=0.001),
    "adc counts": made_up(offset=2048, step=1.0, calibrated=False),
}
each_export = pytest.mark.parametrize("export", EXPORTS.values(), ids=EXPORTS)


@each_export
def test_wfdb_reads_back_with_the_same_samples_and_labels(tmp_path, export):
    for name, pieces in wfdb_record.files(export, "r"):
        save(tmp_path / name, pieces)
    record, marks = wfdb.rdrecord(tmp_path / "r"), wfdb.rdann(str(tmp_path / "r"), "atr")
    assert (record.fs, record.sig_name) == (export.waveform.fs, ["MLII", "V5"])
    assert record.base_datetime == START
    assert_allclose(record.p_signal, samples_of(export.waveform), atol=1e-6)
    digital = wfdb.rdrecord(tmp_path / "r", physical=False).d_signal
    assert record.checksum == list(digital.sum(axis=0).astype(np.int16))
    is_beat = np.isin(marks.symbol, list("NSVFQ"))
    assert list(np.array(marks.symbol)[is_beat]) == list("NSVFQ")
    assert_array_equal(marks.sample[is_beat], np.round(BEATS.time_s * record.fs))
    assert list(filter(None, marks.aux_note)) == ["(AFIB", "(VT", "(AFIB", "pause 3.0 s", "(N"]
    assert list(marks.subtype[np.array(marks.symbol) == "~"]) == [-1, 0]


@each_export
def test_edf_reads_back_with_the_same_samples_and_labels(tmp_path, export):
    expected = samples_of(export.waveform)
    known = ~np.isnan(expected[:, 1])
    with pyedflib.EdfReader(str(save(tmp_path / "r.edf", edf.write(export)))) as file:
        assert file.getSignalLabels() == ["ECG MLII", "ECG V5"]
        assert file.getSampleFrequency(0) == pytest.approx(export.waveform.fs, rel=1e-8)
        assert file.getStartdatetime() == START
        assert_allclose(file.readSignal(1)[: len(known)][known], expected[known, 1], atol=1e-6)
        onsets, durations, texts = file.readAnnotations()
    is_beat = durations < 0
    assert list(texts[is_beat]) == list("NSVFQ")
    assert_allclose(onsets[is_beat], BEATS.time_s)
    spans = zip(texts[~is_beat], onsets[~is_beat], (onsets + durations)[~is_beat], strict=True)
    assert [Episode(*span) for span in spans] == EPISODES


@each_export
@pytest.mark.parametrize(
    "write",
    [
        edf.write,
        lambda export: archive.zipped(wfdb_record.files(export, "r")),
        lambda export: tables.samples(export.waveform),
    ],
    ids=["edf", "wfdb", "csv"],
)
def test_nabz_reads_its_own_exports_gaps_included(tmp_path, export, write):
    waveform, original = read(save(tmp_path / "r", write(export))).waveform, export.waveform
    assert waveform.fs == pytest.approx(original.fs)
    assert waveform.calibrated == original.calibrated
    assert_allclose(samples_of(waveform, original.n_samples), samples_of(original), atol=1e-5)


def test_beats_without_a_waveform_are_exported_as_annotations_alone(tmp_path):
    export = Export(None, BEATS)
    for name, pieces in wfdb_record.files(export, "r"):
        save(tmp_path / name, pieces)
    marks = wfdb.rdann(str(tmp_path / "r"), "atr")
    assert_allclose(marks.sample / marks.fs, BEATS.time_s)
    with pyedflib.EdfReader(str(save(tmp_path / "r.edf", edf.write(export)))) as file:
        assert list(file.readAnnotations()[2]) == list("NSVFQ")


def test_a_lead_name_stays_text_in_a_spreadsheet():
    text = b"".join(tables.samples(ArrayWaveform(np.zeros(2), 250, ["=1+1,x"]))).decode()
    assert next(csv.reader(io.StringIO(text))) == ["time_s", "'=1+1,x (mV)"]


def test_beats_and_episodes_are_listed_one_to_a_row():
    assert b"".join(tables.beats(BEATS[:2])) == b"time_s,label\r\n0.2000,N\r\n1.0000,S\r\n"
    assert b"".join(tables.episodes(EPISODES)).splitlines()[1] == b"af,1.000,8.000"
