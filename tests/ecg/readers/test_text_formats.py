from datetime import timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ecg.errors import InputError, MissingRateError
from ecg.readers import decoding, table
from tests.ecg.readers import devices
from tests.ecg.readers.devices import START, counts, everything, lines, millivolts, rr_ms

PERSIAN = str.maketrans("0123456789.", "۰۱۲۳۴۵۶۷۸۹٫")
RESAVED = {
    "as it is": lambda text: text.encode(),
    "utf-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "tabs": lambda text: text.replace(",", "\t").encode(),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "title": lambda text: f"Ward 3 export, March 2026\n\n{text}".encode(),
    "footer": lambda text: f"{text}\nEnd of export\n".encode(),
    "blank rows": lambda text: text.replace("\n", "\n\n").encode(),
    "empty last column": lambda text: text.replace("\n", ",\n").encode(),
    "capitals": lambda text: text.upper().encode(),
    "persian digits": lambda text: text.translate(PERSIAN).encode(),
    "true minus": lambda text: text.replace("-", "−").encode(),
}


def beat_times(intervals_ms):
    return np.cumsum([0, *intervals_ms]) / 1000


@pytest.mark.parametrize("resave", RESAVED.values(), ids=RESAVED)
def test_resaving_changes_nothing(read_text, resave):
    waveform = read_text(resave(devices.csv())).waveform
    assert waveform.fs == 250 and waveform.calibrated
    assert_allclose(everything(waveform), millivolts(250), atol=1e-6)
    assert_allclose(read_text(resave(devices.rr_list())).beat_times_s, beat_times(rr_ms()))
    waveform = read_text(resave(devices.apple_watch())).waveform
    assert waveform.fs == 511.562
    assert_allclose(everything(waveform), devices.apple_microvolts() / 1000, atol=1e-6)


@pytest.mark.parametrize(
    "region",
    [
        ("Messrate,511,562\u00a0Hertz", "Ableitung,Ableitung I", "Einheit,µV", ","),
        ('Fréquence d’échantillonnage,"511,562 hertz"', "Dérivation,Dérivation I", "Unité,µV", ","),
        ("Frecuencia de muestreo,511,562 hercios", "Derivación,Derivación I", "Unidad,µV", ","),
        ("Частота,511,562 герц", "Отведение,Отведение I", "Единица,мкВ", ","),
        ("サンプルレート,511.562ヘルツ", "誘導,第I誘導", "単位,µV", "."),
    ],
)
def test_an_apple_watch_export_is_read_in_any_region(read_text, region):
    source = read_text(devices.apple_watch(*region))
    assert (source.format, source.waveform.fs) == ("Apple Watch", 511.562)
    assert source.started_at.isoformat() == "2026-03-01T10:15:00+03:30"
    assert_allclose(everything(source.waveform), devices.apple_microvolts() / 1000, atol=1e-6)


@pytest.mark.parametrize(
    ("thousands", "decimal"), [(",", "."), (".", ","), (" ", ","), ("\u00a0", ","), ("'", ".")]
)
@pytest.mark.parametrize("offset", [0, 2048])
@pytest.mark.parametrize("head", ["fs=250", "Sample Rate,250 hertz\nLead,Lead I\nUnit,µV\n"])
def test_tall_peaks_survive_a_mark_between_thousands(read_text, thousands, decimal, offset, head):
    values = (1500 * millivolts(250, 20).astype(float) + offset).round(3)
    marks = str.maketrans(",.", thousands + decimal)
    text = "\n".join([head, *(f"{value:,.3f}".translate(marks) for value in values)])
    samples = everything(read_text(text).waveform) * (1000 if "µV" in head else 1)
    assert values.max() > 1000
    assert_allclose(samples, values, atol=1e-2)


def test_a_polar_ecg_keeps_a_lost_packet_as_a_gap(read_text):
    source = read_text(devices.polar_ecg(np.r_[:730, 803:2600]))
    expected = millivolts(130, 20).copy()
    expected[730:803] = np.nan
    assert (source.waveform.fs, source.started_at) == (130, START)
    assert_allclose(everything(source.waveform), expected, atol=1e-6)


def test_polar_intervals_are_timed_by_the_strap_and_not_by_the_phone(read_text):
    source = read_text(devices.polar_rr())
    assert_allclose(source.beat_times_s, beat_times(rr_ms()))
    assert source.gaps == ()


def test_intervals_lost_from_a_timed_list_become_a_gap(read_text):
    (gap,) = read_text(devices.polar_rr(np.r_[:100, 130 : len(rr_ms())])).gaps
    assert gap.start_s == pytest.approx(rr_ms()[:100].sum() / 1000)
    assert gap.duration_s == pytest.approx(rr_ms()[100:130].sum() / 1000, abs=0.5)


def test_opensignals_gives_the_ecg_channel_and_its_rate(read_text):
    source = read_text(devices.opensignals())
    assert (source.waveform.fs, source.waveform.leads) == (1000, ("ECG A2",))
    assert source.started_at.isoformat() == "2026-03-01T09:39:01.250000"
    assert_array_equal(everything(source.waveform), counts(1000, 5))


@pytest.mark.parametrize("lost", [(1001, 1006), (1004, 1017)])
def test_samples_that_opensignals_lost_do_not_shift_the_rest(read_text, lost):
    waveform = read_text(devices.opensignals(np.r_[: lost[0], lost[1] : 5000])).waveform
    assert_allclose(everything(waveform)[1020:], counts(1000, 5)[1020:], atol=1e-3)


@pytest.mark.parametrize(
    "write",
    [
        lambda rr: lines(f"{v:.0f}" for v in rr),
        lambda rr: lines(f"{v / 1000:.3f}" for v in rr),
        lambda rr: lines(f"{v / 1000:.3f}".replace(".", ",") for v in rr),
        lambda rr: "# strap 7\n# seated\n" + lines(f"{v:.0f}" for v in rr) + "# end\n",
        lambda rr: "Heart rate variability\n" + lines(f"{v:.0f}" for v in rr),
        lambda rr: "RR (s)\n" + lines(f"{v / 1000}" for v in rr),
        lambda rr: "rr_ms\n" + lines(f"{v:,.0f}" for v in rr),
        lambda rr: "rr_ms\n" + lines(f"{v:,.0f}".replace(",", ".") for v in rr),
        lambda rr: ",".join(f"{v:.0f}" for v in rr),
        lambda rr: lines(
            f"{t / 1000:.3f} {v / 1000:.3f}" for t, v in zip(np.cumsum(rr), rr, strict=True)
        ),
        lambda rr: lines(f"{t:.0f},{v:.0f}" for t, v in zip(np.cumsum(rr), rr, strict=True)),
        lambda rr: lines(
            f"{t:.0f},{v:.0f}" for t, v in zip(np.cumsum(rr) - rr + 1.7e12, rr, strict=True)
        ),
        lambda rr: "beat,HR,IBI\n" + lines(f"{i},{6e4 / v:.0f},{v}" for i, v in enumerate(rr)),
        lambda rr: "time_s\n" + lines(beat_times(rr)),
    ],
)
def test_rr_lists_are_read_however_they_are_written(read_text, write):
    rr = np.append(rr_ms()[:199], 1024)
    source = read_text(write(rr))
    assert_allclose(source.beat_times_s, beat_times(rr), atol=1e-6)
    assert source.gaps == ()


def test_a_row_may_hold_several_intervals_or_none(read_text):
    source = read_text("hr;rr\n60;1000\n61;\n62;900 950\n60;1010\n")
    assert_allclose(source.beat_times_s, beat_times([1000, 900, 950, 1010]))


def test_an_unreadable_interval_is_a_gap_and_a_long_one_is_kept(read_text):
    source = read_text("rr_ms\n800\n800\n8?0\n800\n4000\n800\n")
    assert [(gap.start_s, gap.end_s) for gap in source.gaps] == [(1.6, 2.4)]
    assert np.diff(source.beat_times_s).max() == pytest.approx(4)


@pytest.mark.parametrize("rhythm", ["sinus", "af", "ventricular_ectopy", "tachycardia"])
def test_a_long_bare_list_of_intervals_is_not_taken_for_samples(read_text, rhythm):
    rr = rr_ms(rhythm, 3000)
    assert len(read_text(lines(rr.astype(int))).beat_times_s) == len(rr) + 1


@pytest.mark.parametrize("fs", [100, 360, 1000])
@pytest.mark.parametrize("centre", [340, 512, 1024, 1900])
def test_bare_adc_counts_are_not_taken_for_intervals(read_text, fs, centre):
    with pytest.raises(MissingRateError, match="does not state its sampling rate"):
        read_text(lines(counts(fs, centre=centre)))


@pytest.mark.parametrize(
    "write",
    [
        lines,
        " ".join,
        lambda values: lines(" ".join(values[i : i + 10]) for i in range(0, len(values), 10)),
        lambda values: "\x12\ufffd boot\nAD8232 ready\n" + lines(values),
        lambda values: lines(f"ECG:{v}" if v != "!" else v for v in values),
    ],
)
def test_a_serial_log_marks_lead_off_as_missing(read_text, write):
    expected = counts(200).astype(float)
    expected[:3] = expected[500:700] = np.nan
    waveform = read_text(
        write(["!" if np.isnan(v) else f"{v:.0f}" for v in expected]), 200
    ).waveform
    assert not waveform.calibrated
    assert_array_equal(everything(waveform), expected)


def clock_time(seconds, pattern):
    return (START + timedelta(seconds=seconds)).strftime(pattern)[:-3]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("", lambda t, v: f"{t:.3f},{v}"),
        ("", lambda t, v: f"{t * 1000:.0f},{v}"),
        ("", lambda t, v: f"  {t:8.3f}   {v}"),
        ("", lambda t, v: f"{t:.2f} {v:.1f}".replace(".", ",")),
        ("", lambda t, v: f"{clock_time(t, '%H:%M:%S.%f')} -> {v}"),
        ("micros,value", lambda t, v: f"{(t * 1e6 - 5e6) % 2**32:.0f},{v}"),
        ("timestamp,ecg,hr", lambda t, v: f"{1.77e9 + t:.4f},{v},61"),
        ("Time;Signal", lambda t, v: f"{clock_time(t, '%d/%m/%Y %H:%M:%S.%f')};{v}"),
        ("when,ecg", lambda t, v: f'"{clock_time(t, "%Y-%m-%d %H:%M:%S.%f")}","{v}"'),
        ("'Elapsed time','MLII'\n'hh:mm:ss.mmm','mV'", lambda t, v: f"'0:{t:06.3f}',{v}"),
        ("sample,ecg,time (ms),note", lambda t, v: f"{t * 360:.0f},{v},{t * 1000:.1f},ok"),
        ("# Sampling Rate (Hz):= 360.00\n# Labels:= ECG", lambda t, v: v),
        ("fs=360\n'sample #','MLII'", lambda t, v: f"{t * 360:.0f},{v}"),
        ("زمان,سیگنال", lambda t, v: f"{t:.4f},{v}"),
    ],
)
def test_the_rate_comes_from_a_time_column_or_a_statement(read_text, header, row):
    samples = counts(360, 20)
    waveform = read_text(
        lines([header, *(row(i / 360, v) for i, v in enumerate(samples))])
    ).waveform
    assert (waveform.fs, len(waveform.leads)) == (360, 1)
    assert_array_equal(everything(waveform), samples)


def timed(time_s, samples):
    return lines(["time_s,ecg", *(f"{t:.5f},{v}" for t, v in zip(time_s, samples, strict=True))])


@pytest.mark.parametrize(
    "stamp",
    [
        lambda t, rng: t + rng.uniform(-0.0015, 0.0015, len(t)),
        lambda t, rng: t + rng.normal(0, 0.004, len(t)),
        lambda t, rng: np.floor(t),
        lambda t, rng: np.repeat(t[49::50] + rng.exponential(0.02, len(t) // 50), 50),
        lambda t, rng: np.where((t > 9) & (t < 9.5), 9.5, t),
    ],
    ids=["jitter", "out of order", "whole seconds", "packets", "a stall"],
)
def test_stamps_that_wander_leave_even_samples_as_they_are(read_text, stamp):
    samples = counts(250, 60)
    time_s = stamp(np.arange(len(samples)) / 250, np.random.default_rng(0))
    waveform = read_text(timed(time_s, samples)).waveform
    assert waveform.fs == pytest.approx(250, rel=1e-3)
    assert_array_equal(everything(waveform), samples)


@pytest.mark.parametrize("packet", [1, 50])
def test_a_gap_in_the_time_column_is_missing_samples(read_text, packet):
    keep = np.r_[:5000, 6000:15000]
    time_s = np.arange(15000) // packet * packet / 250
    samples = everything(read_text(timed(time_s[keep], counts(250, 60)[keep])).waveform)
    assert np.isnan(samples[5000:6000]).all()
    assert_array_equal(samples[keep], counts(250, 60)[keep])


def test_uneven_sampling_is_interpolated_at_its_true_times(read_text):
    time_s = np.cumsum(np.random.default_rng(0).uniform(0.002, 0.006, 8000))
    waveform = read_text(timed(time_s, np.sin(8 * time_s))).waveform
    grid_s = time_s[0] + np.arange(waveform.n_samples) / waveform.fs
    assert_allclose(everything(waveform), np.sin(8 * grid_s), atol=0.02)


def test_blocks_of_a_long_file_join_without_a_seam(read_text, monkeypatch):
    monkeypatch.setattr(table, "_BLOCK_ROWS", 700)
    monkeypatch.setattr(table, "_IN_MEMORY_BYTES", 100)
    monkeypatch.setattr(decoding.blocks_of, "__defaults__", (1000,))
    assert_allclose(everything(read_text(devices.csv()).waveform), millivolts(250), atol=1e-6)
    one_line = " ".join(map(str, counts(250)))
    assert_array_equal(everything(read_text(one_line, 250).waveform), counts(250))


@pytest.mark.parametrize("header", ["I,II", ""])
def test_two_columns_of_counts_are_two_leads(read_text, header):
    second = np.roll(counts(250, centre=300), 40)
    rows = (f"{a},{b}" for a, b in zip(counts(250), second, strict=True))
    assert_array_equal(everything(read_text(lines([header, *rows]), 250).waveform, 1), second)


def test_the_rate_in_the_file_outranks_the_one_given(read_text):
    assert read_text(devices.csv(), 360).waveform.fs == 250


@pytest.mark.parametrize("header", ["sample,ecg", "time,ecg", "Notch filter: 50 Hz"])
def test_a_rate_is_never_guessed(read_text, header):
    with pytest.raises(MissingRateError):
        read_text(lines([header, *(f"{i},{v}" for i, v in enumerate(millivolts(250)))]))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Phone timestamp;HR [bpm];HRV [ms]", "2026-03-01T10:00:{0:02}.000;{1};31,5"),
        ("Sample rate,Time,HR (bpm),Speed (km/h)", ",00:00:{0:02},{1},9.{0}"),
        ("heart_rate", "{1}"),
        ("time,bpm", "{0},{1}"),
        ("", "10:00:{0:02},{1}"),
        ("", "{1}"),
    ],
)
def test_a_heart_rate_log_is_refused_as_one(read_text, header, row):
    with pytest.raises(InputError, match="log of heart rates, which holds no beats"):
        read_text(lines([header, *(row.format(i, 70 + i * 7 % 9) for i in range(60))]))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("Dear doctor,\nI feel fine.\n", "no rows of numbers"),
        ("time,ecg\n", "no rows of numbers"),
        ("%PDF-1.7\n1 0 obj\n", "picture or a PDF"),
        ("time,ecg\n" + lines(f"{9 - i / 250},{i % 7}" for i in range(99)), "runs backwards"),
        ("512\n" * 2000, "does not state its sampling rate"),
        ("rr_ms\n800\n-810\n790\n", "interval 2 is negative"),
        ("time_s,ecg\n" + lines(f"{i / 10},{i % 7}" for i in range(99)), "0.1 s apart"),
        ("t,ecg\n" + lines(f"0,{i:03},1,{i % 7}" for i in range(99)), "semicolons"),
        ("fs=250\necg\n" + "1\n2\n3\n4\n5\n3x\n" * 50, "50 rows do not fit.*line 8: '3x'"),
    ],
)
def test_a_refusal_names_the_cause(read_text, content, cause):
    with pytest.raises(InputError, match=cause):
        read_text(content)
