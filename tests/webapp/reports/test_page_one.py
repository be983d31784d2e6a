"""No two figures on a report's first page contradict each other, read as they are printed."""

import re
import uuid
from datetime import UTC, datetime
from itertools import combinations
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ecg
from ecg.results import Beats
from ecg.rhythm import KINDS, Limits, find_episodes
from ecg.summary import summarize
from models.recording import Recording
from models.tables import load_tables
from webapp.reports import findings, picks
from webapp.reports.period import Part, Period

NOON = datetime(2026, 3, 2, 12, tzinfo=UTC)
load_tables()


def period_of(beats, episodes, summary, end_s, leads):
    recording = Recording(
        id=uuid.uuid4(), clock_zero=NOON, clock_rate=1, leads=leads, summary=summary
    )
    parts = [Part(recording, 0, end_s, 0)]
    return Period(NOON, 0, end_s, ZoneInfo("UTC"), parts, beats, episodes, summary, Limits())


def first_number(words):
    found = re.match(r"[\d,.]+", words)
    return float(found[0].replace(",", "")) if found else 0


def contradictions(period):
    tables = findings.tables(period)
    rows = {name: value for table in tables for name, value in table["rows"]}
    figure = {name: first_number(value) for name, value in rows.items()}
    low, high = figure["Minimum"], figure["Maximum"]
    rates = [int(bpm) for value in rows.values() for bpm in re.findall(r"(\d+) bpm", value)]
    counts = {kind: figure[words.name] for kind, words in KINDS.items() if words.name in rows}
    longest_run = re.search(r"longest (\d+) beats", rows[KINDS["vt"].name])
    shares = ("V beats", "S beats", "Early beats", "Fusion beats", "Paced beats", "Unclassified")
    holds = {
        "every rate lies between the extremes": all(low <= bpm <= high for bpm in rates),
        "a low minimum is no plain None": not (0 < low < 50 and rows["Bradycardia"] == "None"),
        "a high maximum is no plain None": not (high > 100 and rows["Tachycardia"] == "None"),
        "bradycardia needs a low minimum": not counts["bradycardia"] or low <= 50,
        "a fast rhythm needs a high maximum": not (counts["tachycardia"] or counts["svt"])
        or high >= 100,
        "runs are as fast as their limit says": all(
            int(bpm) >= 100 for bpm in re.findall(r"fastest (\d+)", " ".join(rows.values()))
        ),
        "pauses have a longest": bool(counts["pause"]) == (figure["Longest pause"] >= 2),
        "AF has a burden": bool(counts["af"]) == (rows["AF burden"] not in ("0.0%", "–")),
        "AF has a longest": bool(counts["af"]) == bool(figure["Longest AF"]),
        "runs are made of V beats": not longest_run or figure["V beats"] >= int(longest_run[1]) / 2,
        "couplets are made of V beats": figure["V beats"] >= 2 * counts["couplet"],
        "the classes fit in the total": sum(figure.get(name, 0) for name in shares)
        <= figure["Total beats"],
        "a paced heart has no variability": not (
            "SDNN" in rows and figure["Paced beats"] > figure["Total beats"] / 2
        ),
    }
    urgent_lines = findings.headline(period)
    for kind, count in counts.items():
        names = {findings.name_of(e) for e in findings.of_kind(period, kind)} | {KINDS[kind].name}
        told = [
            line for line in urgent_lines + findings.notable(period) if line.split(": ")[0] in names
        ]
        in_table = re.search(r"([\d,]+) urgent", rows[KINDS[kind].name])
        holds[f"{kind} has one urgency"] = bool(in_table) == any(
            line in urgent_lines for line in told
        )
        for line in told:
            times, urgent = re.search(
                r": (once|[\d,]+)(?: times, ([\d,]+) of them)?", line
            ).groups()
            holds[f"{kind} has one count"] = (first_number(times) or 1) == count
            holds[f"{kind} has one urgent count"] = not urgent or urgent == in_table[1]
    for line in findings.not_assessed(period):
        for kind in counts:
            is_listed = re.search(rf"[:,] {KINDS[kind].name}[,.]", line, re.IGNORECASE)
            holds[f"{kind} is assessed or not"] = bool(is_listed) == (
                rows[KINDS[kind].name] == "Not assessed"
            )
    return [(what, rows) for what, is_true in holds.items() if not is_true]


def test_no_two_figures_contradict_each_other_and_no_strip_comes_twice_in_mitdb(data_dir):
    headers, found = sorted((data_dir / "mitdb").glob("*.hea")), {}
    assert len(headers) == 48
    for header in headers:
        source = ecg.read(header)
        result = ecg.analyze(source)
        period = period_of(
            result.beats, result.episodes, result.summary, result.end_s, list(source.waveform.leads)
        )
        chosen = picks.automatic(period, {period.recordings[0].id: source.waveform}, [])
        assert all(abs(a.at_s - b.at_s) >= picks.STRIP_S / 2 for a, b in combinations(chosen, 2))
        found[header.stem] = contradictions(period)
        if header.stem in ("102", "104", "107", "217"):
            assert "SDNN" not in dict(findings.tables(period)[4]["rows"]), header.stem
    assert {record: faults for record, faults in found.items() if faults} == {}


STRETCH = st.tuples(st.sampled_from("NNNSV"), st.floats(0.25, 3.5), st.integers(1, 70))


@pytest.mark.parametrize("leads", [["II"], []])
@given(stretches=st.lists(STRETCH, min_size=1, max_size=8))
def test_no_two_figures_contradict_each_other_in_any_run_of_beats(leads, stretches):
    labels, rr_s, counts = zip(("N", 0.8, 12), *stretches, strict=True)
    beats = Beats.of(np.cumsum(np.repeat(rr_s, counts)), np.repeat(labels, counts))
    end_s = float(beats.time_s[-1])
    episodes = find_episodes(beats, timing_only=not leads, end_s=end_s)
    summary = summarize(beats, episodes, 0, end_s, NOON)
    assert contradictions(period_of(beats, episodes, summary, end_s, leads)) == []


def test_the_cleanest_of_alike_examples_is_shown():
    beats, fs = Beats.of(np.arange(1, 120, 0.8)), 250
    beats.label[[30, 70, 110]] = "V"
    samples = np.random.default_rng(0).normal(0, 0.3, 120 * fs)
    samples[50 * fs : 65 * fs] *= 0.01
    period = period_of(beats, [], summarize(beats, [], 0, 120), 120, ["ECG"])
    waveforms = {period.recordings[0].id: ecg.source.ArrayWaveform(samples, fs)}
    (typical,) = [p for p in picks.automatic(period, waveforms, []) if "ventricular" in p.title]
    assert typical.at_s == pytest.approx(beats.time_s[70])
