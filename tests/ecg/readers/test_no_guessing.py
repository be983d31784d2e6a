"""Each kind of table that was once misread gives its own beats, or a question."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ecg import InputError, analyze, read
from ecg.errors import MissingRateError, QuestionError
from tests.ecg.readers import makers
from tests.ecg.readers.devices import counts, everything, lines, millivolts, rr_ms

RR = rr_ms("sinus")[:200].astype(int)
ENDS = np.cumsum(RR)
BY_SECOND = [RR[second == ENDS // 1000].tolist() for second in range(ENDS[-1] // 1000 + 1)]
COUNTS = counts(250, 20)


def stamped(row):
    """`row` is given the time of day and the interval."""
    times = (f"10:{ms // 60_000:02}:{ms // 1000 % 60:02}" for ms in ENDS)
    return lines(row.format(time, rr) for time, rr in zip(times, RR, strict=True))


def joined(values, mark=","):
    return mark.join(map(str, values))


@pytest.fixture
def read_as(tmp_path):
    def read_content(content, **choices):
        (tmp_path / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(tmp_path / "file", **choices)

    return read_content


INTERVALS = {
    "month names": "Time,RR\n" + stamped("04 Mar 2024 {},{}"),
    "a foreign month": "Time;RR\n" + stamped("14 اسفند 1402 {};{}"),
    "the day after the time": stamped("{} 04 Mar 2024,{}"),
    "the interval before a date": stamped("{1} Mar 04, 2024 {0}"),
    "the interval before its stamp": "rr_ms,timestamp\n" + stamped("{1},2024-03-04 {0}"),
    "samples": "# fs=360\nRR (samples)\n" + lines(np.round(RR * 0.36).astype(int)),
    "1024ths": "RR (1/1024 s)\n" + lines(np.round(RR * 1.024).astype(int)),
    "1024ths by the stamps": "time,rr\n"
    + lines(f"{end / 1000},{rr * 1.024:.0f}" for end, rr in zip(ENDS, RR, strict=True)),
    "tenths of a ms": "RR (0.1 ms)\n" + lines(RR * 10),
    "padding": "rr_ms\n" + lines(f"{rr}\n65535\n65535" for rr in RR),
    "two columns": "time,hr,rr1,rr2\n"
    + lines(f"{1.77e9 + s:.0f},70,{joined(row)}" for s, row in enumerate(BY_SECOND)),
    "two columns, swapped": "rr2,rr1,time\n"
    + lines(f"{joined([*row, ''][1::-1])},{1.77e9 + s:.0f}" for s, row in enumerate(BY_SECOND)),
    "a total": "Time,RR\n" + stamped("{},{}") + f"Total,{RR.sum()}",
    "rows that run on": "time,hr,rr\n"
    + lines(f"{s},70,{joined(row)}" for s, row in enumerate(BY_SECOND)),
    "pairs in quotes": "time,rr\n"
    + lines(f'{1.77e9 + s:.0f},"{joined(row)}"' for s, row in enumerate(BY_SECOND)),
    "a strap's log": lines(
        f"{45355.4 + s / 86400:.10f},70,Contact,,{joined(row)}" for s, row in enumerate(BY_SECOND)
    ),
    "one list": str(RR.tolist()),
    "beat times in ms": lines([500, *(ENDS + 500)]),
    "peaks in samples": "# fs=500\nR_peak_sample\n" + lines([70, *(ENDS // 2 + 70)]),
    "labelled beats": "time,label\n" + lines(f"{ms / 1000},N" for ms in [0, *ENDS]),
    "a stray cell": makers.workbook(a=[["rr_ms"], *([int(v)] for v in RR), (2**20, 2**14, 7)]),
}


@pytest.mark.parametrize("content", INTERVALS.values(), ids=INTERVALS)
def test_intervals_give_their_beats_and_rate(read_as, content):
    source = read_as(content)
    assert_allclose(np.diff(source.beat_times_s), RR / 1000, atol=0.0021)
    summary = analyze(source).summary
    assert (summary["beats"], source.gaps) == (201, ())
    assert summary["mean_hr"] == pytest.approx(60_000 / RR.mean(), abs=0.2)


def timed(row, header=""):
    return lines([header, *(row(i, i / 250, value) for i, value in enumerate(COUNTS))])


def in_packets(size, row, header=""):
    packets = COUNTS.reshape(-1, size).tolist()
    return lines([header, *(row(i, 4 * size * i, values) for i, values in enumerate(packets))])


SAMPLES = {
    "hours": timed(lambda i, s, v: f"{s / 3600:.9f}\t{v}", "Elapsed hours\tII"),
    "day numbers": timed(lambda i, s, v: f"{45355.427 + s / 86400:.10f},{v}", "Time,ECG"),
    "month names": timed(lambda i, s, v: f"04 Mar 2024 10:15:{s:06.3f},{v}", "Time,ECG"),
    "a stamp on the last of each packet": timed(
        lambda i, s, v: f"{s if i % 50 == 49 else ''},{v}", "time_s,ecg"
    ),
    "stamps that step back": timed(
        lambda i, s, v: f"{9 + s - 0.3 * (i // 100 % 7 == 3):.4f},{v}", "time_s,ecg"
    ),
    "stamps that step far back": timed(
        lambda i, s, v: f"{9 + s - 1.5 * (i // 100 % 7 == 3):.4f},{v}", "time_s,ecg"
    ),
    "beside slow columns": timed(
        lambda i, s, v: f"{s:.3f},{np.sin(s * 5):.3f},{v},{99 - i // 300}"
    ),
    "labchart": timed(
        lambda i, s, v: f"{s:.3f}\t{np.sin(s):.3f}\t{v}",
        "Interval=\t0.004 s\nChannelTitle=\tPulse\tECG\nRange=\t10.000 V\t2.000 mV",
    ),
    "a packet a row": in_packets(10, lambda i, ms, row: f"{52_000 + ms},{joined(row)}"),
    "a packet in a cell": in_packets(50, lambda i, ms, row: f'{ms},"{row}"', "t_ms,samples"),
    "a bare packet": in_packets(50, lambda i, ms, row: f"{ms},{joined(row, ' ')}", "t_ms,ecg"),
    "counted packets": in_packets(
        10,
        lambda i, ms, row: f"{i % 256},{joined(row)}",
        "fs=250\nseq," + joined(f"s{n}" for n in range(10)),
    ),
    "a second sheet": makers.workbook(
        Notes=[["Taken on ward 3"]], ECG=[["fs=250"], *([int(v)] for v in COUNTS)]
    ),
}


@pytest.mark.parametrize("content", SAMPLES.values(), ids=SAMPLES)
def test_samples_give_their_one_lead_and_rate(read_as, content):
    waveform = read_as(content).waveform
    assert (waveform.fs, len(waveform.leads)) == (250, 1)
    assert_array_equal(everything(waveform), COUNTS)


def test_a_lost_packet_is_a_gap_also_where_stamps_step_back(read_as):
    rows = SAMPLES["stamps that step back"].splitlines()
    samples = everything(read_as(lines(rows[:2001] + rows[2501:])).waveform)
    assert np.isnan(samples[2000:2500]).all()
    assert_array_equal(samples[2500:], COUNTS[2500:])


@pytest.mark.parametrize(
    ("gain", "wrap"),
    [
        (2000, lambda v: v % 2**16),
        (9000, lambda v: v % 2**24),
        (2000, lambda v: (v + 2**15).astype(np.int16)),
        (45_000, lambda v: v.astype(np.int16)),
    ],
    ids=["unsigned", "24 bits", "offset as signed", "overflow"],
)
def test_counts_that_wrap_are_joined(read_as, gain, wrap):
    true = (millivolts(250, 20) * gain).astype(int)
    source = read_as("ECG (250 Hz)\n" + lines(wrap(true)))
    assert_array_equal(np.diff(everything(source.waveform)), np.diff(true))
    assert "wrap" in source.reading


def test_an_amplifier_that_swings_between_its_rails_has_not_wrapped(read_as):
    swinging = np.r_[COUNTS, np.repeat([0, 1023] * 40, 5), COUNTS]
    assert_array_equal(everything(read_as(lines(swinging), fs=250).waveform), swinging)


@pytest.mark.parametrize("mark", " ,")
def test_a_log_of_200_000_samples_on_one_line_is_read(read_as, mark):
    long = np.tile(COUNTS, 40)
    assert_array_equal(everything(read_as(f"fs=250\n{joined(long, mark)}").waveform), long)


@pytest.mark.parametrize("fs", [50, 60, 75])
@pytest.mark.parametrize("centre", [350, 512, 800])
def test_a_slow_serial_log_is_not_taken_for_intervals(read_as, fs, centre):
    slow = counts(300, 40, centre)[:: 300 // fs]
    with pytest.raises(MissingRateError):
        read_as(lines(slow))
    assert_array_equal(everything(read_as(lines(slow), fs=fs).waveform), slow)


IN_SAMPLES = lines(np.round(RR * 0.36).astype(int))
LATEST = RR[np.searchsorted(ENDS, np.arange(150) * 1000)]
QUESTIONS = {
    "a wrong unit": ("rr_ms\n" + lines(RR / 1000), "unit", "s"),
    "ms or samples": (f"# fs=360\nRR\n{IN_SAMPLES}", "unit", "samples"),
    "samples or intervals": (f"# fs=360\n{IN_SAMPLES}", "unit", "samples"),
    "peaks with no rate": ("peak_index\n" + lines([0, *(ENDS * 36 // 100)]), "fs", 360),
    "two versions": (
        "RR raw,RR corrected\n" + lines(f"{v * (1 + (i == 9))},{v}" for i, v in enumerate(RR)),
        "column",
        "RR corrected",
    ),
    "two sheets": (
        makers.workbook(a=[["rr_ms"], [700], [710]], b=[["rr_ms"], *([int(v)] for v in RR)]),
        "sheet",
        "b",
    ),
}


@pytest.mark.parametrize(("content", "asks", "answer"), QUESTIONS.values(), ids=QUESTIONS)
def test_two_readings_make_a_question_whose_answer_gives_the_beats(read_as, content, asks, answer):
    with pytest.raises(QuestionError) as asked:
        read_as(content)
    assert asked.value.asks == asks and (asks == "fs" or answer in asked.value.options)
    assert_allclose(np.diff(read_as(content, **{asks: answer}).beat_times_s), RR / 1000, atol=0.003)


def test_intervals_that_do_not_add_up_to_their_stamps_are_not_read_unasked(read_as):
    latest = "time,rr\n" + lines(f"10:{s // 60:02}:{s % 60:02},{v}" for s, v in enumerate(LATEST))
    with pytest.raises(QuestionError, match="add up to 127 s, but their time stamps span 149 s"):
        read_as(latest)
    assert "left aside" in read_as(latest, unit="ms").reading


def test_the_stamps_of_empty_packets_are_no_beats(read_as):
    with pytest.raises(InputError, match="no column of ECG samples or RR intervals"):
        read_as("timestamp,samples\n" + lines(f"{1.77e12 + i * 561.5:.0f}," for i in range(60)))


def test_a_clock_in_an_unknown_unit_gives_no_rate(read_as):
    ticks = lines(f"{638451189 * 10**9 + i * 76923},{v}" for i, v in enumerate(counts(130, 20)))
    with pytest.raises(MissingRateError, match="nor the unit of column 1"):
        read_as(ticks)
    assert read_as(ticks, fs=130).waveform.duration_s == pytest.approx(20)


def test_noise_that_nothing_calls_an_ecg_is_a_question_but_fibrillation_is_read(read_as):
    noise = np.random.default_rng(0).normal(0, 1, 5000)
    with pytest.raises(QuestionError, match="does not look like one"):
        read_as(timed(lambda i, s, v: f"{s:.3f},{noise[i]:.3f}"))
    assert read_as(timed(lambda i, s, v: f"{s:.3f},{np.sin(30 * s):.3f}")).waveform.fs == 250


def test_the_result_says_in_one_line_how_the_file_was_read(read_as):
    assert read_as(INTERVALS["month names"]).reading == (
        'RR intervals: 201 beats in 169.0 s; from column "RR"; in ms, which the time stamps bear '
        'out; they fit the times in column "Time".'
    )


def test_a_chosen_column_and_unit_outrank_the_files_names(read_as):
    table = timed(lambda i, s, v: f"{s:.3f},{i % 7},{v}", "time_s,ECG,EMG")
    waveform = read_as(table, column="emg", unit="uV").waveform
    assert waveform.calibrated
    assert_allclose(everything(waveform), COUNTS / 1000, atol=1e-6)
    with pytest.raises(InputError, match="no unit 'feet'"):
        read_as(table, unit="feet")
