"""One known recording in many layouts gives its own beats or a question, and never other beats."""

from datetime import datetime, timedelta
from functools import cache

import numpy as np
import pytest
from hypothesis import event, given, settings
from hypothesis import strategies as st

from ecg import analyze, read
from ecg.errors import QuestionError
from ecg.synthetic import synthesize
from tests.ecg.readers.devices import rr_ms

pytestmark = pytest.mark.slow
START = datetime.fromisoformat("2026-03-04T23:59:50")
SPELLINGS = [
    *("%Y-%m-%d %H:%M:%S.%f", "%Y-%m-%dT%H:%M:%S.%f+01:00", "%Y/%m/%d %H:%M:%S.%f", "%H:%M:%S.%f"),
    *("%d %b %Y %H:%M:%S.%f", "%d-%b-%Y %H:%M:%S.%f", "%b %d, %Y %I:%M:%S.%f %p"),
    *("%d/%m/%Y %H:%M:%S.%f", "%m/%d/%Y, %I:%M:%S.%f %p", "%d.%m.%Y %H:%M:%S.%f"),
    *("%a %b %d %H:%M:%S.%f UTC %Y", "%A, %d %B %Y %H:%M:%S.%f GMT", "%d. März %Y %H:%M:%S.%f"),
    *("%Y%m%dT%H%M%S.%f", "%Y-%m-%d %H:%M:%S.%f +0330"),
]


def spelt(pattern):
    return lambda s: (START + timedelta(seconds=round(s, 3))).strftime(pattern)


# A heading, and how it writes the seconds since the start.
CLOCKS = st.sampled_from([("Time", spelt(pattern)) for pattern in SPELLINGS]) | st.sampled_from(
    [
        ("time_s", lambda s: f"{s:.4f}"),
        ("t", lambda s: f"{s + 100:.4f}"),
        ("Time (ms)", lambda s: f"{s * 1e3:.0f}"),
        ("Timestamp", lambda s: f"{52_000 + s * 1e3:.0f}"),
        ("timestamp", lambda s: f"{1.77e12 + s * 1e3:.0f}"),
        ("epoch", lambda s: f"{1.77e9 + s:.3f}"),
        ("timestamp [ns]", lambda s: f"{6e17 + s * 1e9:.0f}"),
        ("micros", lambda s: f"{s * 1e6:.0f}"),
        ("Elapsed minutes", lambda s: f"{s / 60:.7f}"),
        ("Time (h)", lambda s: f"{s / 3600:.9f}"),
        ("Date", lambda s: f"{46_085.9 + s / 86_400:.10f}"),
    ]
)
EXTRAS = {
    "index": lambda i: str(i),
    "battery": lambda i: str(90 - i // 200),
    "status": lambda i: "ok",
    "device": lambda i: "1024",
}


@st.composite
def written(draw, blocks, n_rows, above=()):
    """The text of a table. Each block is a heading or several, and a function from row to cells."""
    extras = draw(st.lists(st.sampled_from(sorted(EXTRAS)), unique=True, max_size=2))
    blocks = [*blocks, *(([name], lambda i, name=name: [EXTRAS[name](i)]) for name in extras)]
    blocks = draw(st.permutations(blocks))
    separator, decimal = draw(st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|.", " ."]))
    headed, quoted = draw(st.sampled_from([True, True, False])), draw(st.booleans())

    def cell(text):
        if ":" not in text and "T" not in text and "[" not in text:
            text = text.replace(".", decimal)
        return f'"{text}"' if separator in text and (quoted or ":" not in text) else text

    rows = [[name for names, _ in blocks for name in names]] if headed else []
    rows += [[text for _, cells in blocks for text in cells(i)] for i in range(n_rows)]
    title = draw(st.sampled_from([[], ["Ward 3, March 2026", ""], ["# exported by the app"]]))
    return "\n".join([*title, *above, *(separator.join(map(cell, row)) for row in rows)]) + "\n"


def has_every_cell(text):
    """Between spaces, nobody can see an empty cell."""
    return not any(blank in text for blank in ("  ", "\n ", " \n"))


@st.composite
def interval_files(draw):
    rr = rr_ms(draw(st.sampled_from(["sinus", "af", "ventricular_ectopy"])))[:120]
    name, per_ms, digits = draw(
        st.sampled_from(
            [
                *(("rr_ms", 1, 0), ("RR", 1, 0), ("IBI", 1e-3, 3), ("RR interval (s)", 1e-3, 3)),
                *(("RR (1/1024 s)", 1.024, 0), ("RR (samples)", 0.36, 0), ("RR", 0.36, 0)),
                ("rr [us]", 1000, 0),
            ]
        )
    )
    above = ["# fs=360"] if per_ms == 0.36 else []
    texts, ends_s = [f"{v * per_ms:.{digits}f}" for v in rr], np.cumsum(rr) / 1000
    clock_name, clock = draw(CLOCKS)
    shape = draw(st.sampled_from(["alone", "stamped", "by the second", "in columns", "in a cell"]))
    event(shape)
    if shape in ("alone", "stamped", "by the second"):
        at_s = np.ceil(ends_s) if shape == "by the second" else ends_s
        blocks = [([name], lambda i: [texts[i]]), ([clock_name], lambda i: [clock(at_s[i])])]
        text = draw(written(blocks[: 1 + (shape != "alone")], len(rr), above))
    else:
        seconds = np.unique(np.ceil(ends_s))
        rows = [[texts[i] for i in np.flatnonzero(np.ceil(ends_s) == s)] for s in seconds]
        most = max(map(len, rows))
        spread = [f"{name} {n + 1}" for n in range(most)], lambda i: (rows[i] + [""] * most)[:most]
        listed = [name], lambda i: [f"[{', '.join(rows[i])}]"]
        blocks = [spread if shape == "in columns" else listed]
        blocks.append(([clock_name], lambda i: [clock(seconds[i])]))
        text = draw(written(blocks, len(rows), above).filter(has_every_cell))
    return text, rr


@pytest.fixture(scope="module")
def outcome(tmp_path_factory):
    path = tmp_path_factory.mktemp("layouts") / "file"

    def source_or_none(text):
        path.write_text(text, encoding="utf-8")
        try:
            source = read(path)
        except QuestionError as question:
            event(f"asks for the {question.asks}")
            return None
        return source

    return source_or_none


@settings(max_examples=150)
@given(interval_files())
def test_intervals_give_the_same_beats_or_a_question(outcome, file):
    text, rr = file
    if source := outcome(text):
        assert source.waveform is None and source.gaps == (), source.reading
        # Nothing in an unheaded, unstamped list can tell 1/1024 s from a millisecond.
        slack = 0.026 if "judging by their size" in source.reading else 0.004
        assert np.diff(source.beat_times_s) == pytest.approx(rr / 1000, rel=slack), source.reading


@cache
def heart(fs):
    waveform, beats = synthesize(12, fs=fs, seed=3)
    return waveform.read(0, 0, waveform.n_samples), beats.time_s


@st.composite
def ecg_files(draw):
    fs = draw(st.sampled_from([100, 130, 250]))
    name, write = draw(
        st.sampled_from(
            [
                ("ECG (mV)", lambda v: f"{v:.3f}"),
                ("ecg_uV", lambda v: f"{v * 1000:.0f}"),
                ("Signal", lambda v: f"{v * 150 + 512:.0f}"),
                ("value", lambda v: f"{v * 100 + 340:.0f}"),
                ("ECG", lambda v: str(round(v * 2000) % 65_536)),
            ]
        )
    )
    texts = [write(float(value)) for value in heart(fs)[0]]
    clock_name, clock = draw(CLOCKS)
    shape = draw(
        st.sampled_from(
            ["rate above", "no rate", "stamped", "shared", "stamped once", "columns", "cell"]
        )
    )
    event(shape)
    size = draw(st.sampled_from([5, 10, 20]))
    values = [name], lambda i: [texts[i]]
    if shape in ("rate above", "no rate"):
        above = [f"Sampling rate: {fs} Hz"] * (shape == "rate above")
        return draw(written([values], len(texts), above)), fs
    if shape in ("columns", "cell"):
        packets = np.reshape(texts, (-1, size)).tolist()
        spread = [f"{name} {n}" for n in range(size)], packets.__getitem__
        listed = [name], lambda i: [f"[{', '.join(packets[i])}]"]
        blocks = [spread if shape == "columns" else listed]
        blocks.append(([clock_name], lambda i: [clock(i * size / fs)]))
        return draw(written(blocks, len(packets))), fs
    stamp = {
        "stamped": lambda i: clock(i / fs),
        "shared": lambda i: clock(i // size * size / fs),
        "stamped once": lambda i: clock(i / fs) if i % size == size - 1 else "",
    }[shape]
    blocks = [values, ([clock_name], lambda i: [stamp(i)])]
    return draw(written(blocks, len(texts)).filter(has_every_cell)), fs


@settings(max_examples=80)
@given(ecg_files())
def test_samples_give_the_same_beats_or_a_question(outcome, file):
    text, fs = file
    if source := outcome(text):
        assert source.waveform and len(source.waveform.leads) == 1, source.reading
        assert source.waveform.fs == pytest.approx(fs, rel=0.003), source.reading
        result = analyze(source)
        assert result.beats.time_s == pytest.approx(heart(fs)[1], abs=0.04), source.reading
        assert not any(episode.evidence.get("urgent") for episode in result.episodes)
