import csv
import zlib
from datetime import UTC

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ecg import InputError, analyze, read
from ecg.errors import MissingRateError, QuestionError
from ecg.synthetic import synthesize
from tests.ecg.readers import devices, makers
from tests.ecg.readers.devices import everything, millivolts, rr_ms
from tests.ecg.readers.makers import PERSON, START


def resaved_withings():
    rows = csv.reader(makers.withings().decode().splitlines())
    return devices.lines(map(";".join, rows))


IN_UTC = START.replace(tzinfo=UTC)
# The file, then its format, rate, first lead, start and person.
ECGS = {
    "kardia": (makers.kardia, "Kardia", 300, "I", IN_UTC, None),
    "kardia 6L": (lambda: makers.kardia(6), "Kardia", 300, "I", IN_UTC, None),
    "dicom": (makers.dicom, "DICOM", 500, "II", START, PERSON),
    "hl7": (makers.hl7, "HL7 aECG", 500, "II", START, PERSON),
    "muse": (makers.muse, "GE MUSE", 500, "II", START, PERSON),
    "sierra": (makers.sierra, "Philips Sierra", 500, "II", START, PERSON),
    "sierra, plain": (lambda: makers.sierra(10, False), "Philips Sierra", 500, "II", START, PERSON),
    "scp": (makers.scp, "SCP-ECG", 500, "II", START, PERSON),
    "scp, own table": (lambda: makers.scp(10, "own", 1), "SCP-ECG", 500, "II", START, PERSON),
    "scp, plain": (lambda: makers.scp(10, None, 0), "SCP-ECG", 500, "II", START, PERSON),
    "scp, reference": (lambda: makers.scp(reference=True), "SCP-ECG", 500, "II", START, PERSON),
    "heal force": (makers.heal_force, "SCP-ECG (Heal Force)", 150, "ECG1", START, None),
    "matlab 5": (makers.matlab, "MATLAB", 250, "ecg_mV", None, None),
    "matlab 7.3": (lambda: makers.matlab("7.3"), "MATLAB", 250, "ecg_mV", None, None),
    "withings": (makers.withings, "Withings", 300, "I", START, None),
    "fitbit": (makers.fitbit, "Fitbit", 250, "I", IN_UTC, None),
    "titled": (
        lambda: b"My ECGs, March\n\n" + makers.withings(),
        "Withings",
        300,
        "I",
        START,
        None,
    ),
    "resaved": (resaved_withings, "Withings", 300, "I", START, None),
    "fitbit json": (lambda: makers.fitbit(True), "Fitbit", 250, "I", START, None),
}


@pytest.mark.parametrize(("make", "name", "fs", "lead", "start", "person"), ECGS.values(), ids=ECGS)
def test_an_ecg_gives_its_samples_beats_start_and_person(
    read_text, make, name, fs, lead, start, person
):
    source = read_text(make())
    assert (source.format, source.waveform.fs, source.waveform.leads[0]) == (name, fs, lead)
    assert (source.started_at, source.person) == (start, person)
    assert source.waveform.calibrated and source.reading.startswith(f"{name}: 10.0 s of lead")
    assert_allclose(everything(source.waveform), millivolts(fs), atol=0.006)
    true_s = synthesize(10, fs=fs, seed=1)[1].time_s
    summary = analyze(source).summary
    assert summary["beats"] == len(true_s)
    assert summary["mean_hr"] == pytest.approx(60 / np.diff(true_s).mean(), abs=0.5)


@pytest.mark.parametrize("kind", ["kardia", "dicom", "hl7", "muse", "sierra", "scp", "matlab 5"])
def test_half_a_file_is_refused_as_truncated(read_text, kind):
    content = ECGS[kind][0]()
    with pytest.raises(InputError, match="truncated"):
        read_text(content[: len(content) // 4 * 2])


def test_a_kardia_block_that_does_not_match_its_sum_is_refused(read_text):
    content = bytearray(makers.kardia())
    content[2000] ^= 1
    with pytest.raises(InputError, match="does not match its sum"):
        read_text(bytes(content))


def test_leads_that_were_recorded_in_turn_keep_their_times(read_text):
    waveform = read_text(makers.hl7(parts=[("I", 0, 1250), ("AVR", 1250, 2500)])).waveform
    assert waveform.leads == ("I", "aVR")
    assert np.isnan(everything(waveform, 1)[:1250]).all()
    assert_allclose(everything(waveform, 1)[1250:], millivolts(500)[1250:2500], atol=0.006)


def test_xml_cannot_expand_entities(read_text):
    with pytest.raises(InputError, match="GE MUSE file is truncated or damaged"):
        read_text('<!DOCTYPE a [<!ENTITY b "c">]><RestingECG>&b;</RestingECG>')


def test_matlab_takes_the_rate_from_times_and_asks_where_nothing_says(read_text, tmp_path):
    ecg = millivolts(250)
    nested = makers.matlab(d={"signal": ecg, "t": np.arange(2500) / 250, "gain": 2})
    assert read_text(nested).waveform.fs == 250
    with pytest.raises(MissingRateError):
        read_text(makers.matlab(val=np.array([ecg, -ecg])))
    with pytest.raises(QuestionError, match="choose a or b"):
        read_text(makers.matlab(a=ecg, b=-ecg, fs=250))
    assert_allclose(everything(read(tmp_path / "recording", column="b").waveform), -ecg, atol=1e-6)
    (tmp_path / "old.mat").write_bytes(makers.matlab("4"))
    assert read(tmp_path / "old.mat").waveform.fs == 250


@pytest.mark.parametrize(
    ("make", "start"),
    [
        (makers.fit, IN_UTC),
        (makers.polar_hrm, START),
        (makers.empatica, IN_UTC),
        (lambda rr: makers.matlab(RR=rr / 1000), None),
    ],
)
def test_a_straps_file_gives_its_beats_and_start(read_text, make, start):
    source = read_text(make(rr_ms()))
    assert_allclose(np.diff(source.beat_times_s), rr_ms() / 1000, atol=1e-6)
    assert (source.gaps, source.started_at) == ((), start)


def test_what_a_strap_or_a_wristband_lost_is_a_gap(read_text):
    (gap,) = read_text(makers.fit(rr_ms(), lost=range(100, 130))).gaps
    assert gap.duration_s == pytest.approx(rr_ms()[100:130].sum() / 1000, abs=1)
    source = read_text(makers.empatica(rr_ms(), np.arange(len(rr_ms())) % 3 < 2))
    assert len(source.gaps) == (len(rr_ms()) - 1) // 3
    assert not [e for e in analyze(source).episodes if e.kind in ("pause", "bradycardia")]


@pytest.mark.parametrize("content", [makers.polar_hrm([70] * 99, 5), makers.fit(np.empty(0))])
def test_a_watchs_log_of_rates_is_refused_as_one(read_text, content):
    with pytest.raises(InputError, match="log of heart rates"):
        read_text(content)


def test_empaticas_zip_gives_its_intervals(read_text):
    pulse = "1772360100.000000\n64.000000\n" + devices.lines(millivolts(250))
    members = {"BVP.csv": pulse, "IBI.csv": makers.empatica(rr_ms()), "info.txt": "Row 1 is 64 Hz"}
    assert read_text(makers.zipped(members)).format == "Empatica"


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (makers.apple_export(routes=1000), ["ecg_2026-03-01.csv", "ecg_2026-03-02.csv"]),
        (makers.withings(days=(1, 2)), ["2026-03-01 10:15:00", "2026-03-02 10:15:00"]),
        (
            makers.zipped({"signal.csv": makers.withings(days=(1, 2)), "notes.txt": "None."}),
            ["2026-03-01 10:15:00", "2026-03-02 10:15:00"],
        ),
    ],
    ids=["apple", "withings", "withings zip"],
)
def test_an_export_of_several_recordings_offers_them(read_text, tmp_path, content, options):
    with pytest.raises(QuestionError) as asked:
        read_text(content)
    assert (asked.value.asks, asked.value.options) == ("recording", options)
    for choice in (options[1], "2", "03-02"):
        assert read(tmp_path / "recording", recording=choice).started_at.day == 2
    with pytest.raises(QuestionError, match="no recording 'july'"):
        read(tmp_path / "recording", recording="July")


def test_an_apple_export_names_its_person_or_says_that_it_has_no_ecg(read_text):
    person = read_text(makers.apple_export(ecgs=1)).person
    assert (person.name, person.birth_date.isoformat()) == ("Demo Patient", "1970-01-01")
    with pytest.raises(InputError, match="holds no ECG"):
        read_text(makers.apple_export(ecgs=0))


def test_holter_files_name_their_person_but_not_a_placeholder(write_edf, read_text):
    content = write_edf().read_bytes()
    assert read_text(content).person is None
    field = b"R7 F 13-FEB-1970 Demo_Patient".ljust(80)
    assert read_text(content[:8] + field + content[88:]).person == PERSON
    content = devices.ishne(np.ones((500, 1)), [6])
    field = b"Demo".ljust(40, b"\0") + b"Patient".ljust(40, b"\0") + b"R7".ljust(24, b"\0")
    born = np.array([13, 2, 1970], "<i2").tobytes()
    assert read_text(content[:28] + field + born + content[138:]).person == PERSON


def test_a_header_whose_names_carry_a_folder_finds_its_file_beside_it(write_wfdb):
    header = write_wfdb()
    header.write_text(header.read_text().replace("rec", "exported/rec"))
    assert read(header).waveform.n_samples == 2499


@pytest.mark.parametrize(
    ("words", "directions"),
    [(b"Kardia by AliveCor", r"\.atc"), (b"watchOS 10", "Export All"), (b"", "Withings: signal")],
)
def test_a_pdf_is_refused_with_the_way_to_its_devices_data(read_text, words, directions):
    with pytest.raises(InputError, match=f"PDF.*{directions}"):
        read_text(b"%PDF-1.7\n1 0 obj\nstream\n" + zlib.compress(words) + b"\nendstream")
