"""A period's summary in the words and tables of the report."""

from typing import Any

from ecg.rhythm import KINDS, LOST_DATA, is_urgent, undetectable
from webapp.formatting import MISSING, duration, number, percent
from webapp.reports.period import Period

Rows = list[list[str]]
HOURLY_HEAD = [
    "Hour",
    "Analysable",
    "Beats",
    "Min",
    "Mean",
    "Max",
    "V",
    "S",
    "Runs",
    "Pauses",
    "AF",
]


def headline(period: Period) -> list[str]:
    """What met the urgent limits, and AF, gravest first."""
    lines = []
    for kind, words in KINDS.items():
        found = [e for e in period.episodes if e.kind == kind and (is_urgent(e) or kind == "af")]
        if found:
            longest = max(found, key=lambda episode: episode.duration_s)
            name = LOST_DATA.capitalize() if longest.evidence.get("maybe_lost_data") else words.name
            times = "once, for" if len(found) == 1 else f"{number(len(found))} times, longest"
            when = period.clock(longest.start_s)
            lines.append(f"{name}: {times} {duration(longest.duration_s)} at {when}")
    return lines


def tables(period: Period) -> list[dict[str, Any]]:
    s = period.summary
    episodes, counts, hrv = s["episodes"], s["counts"], s["hrv"] or {}
    timing_only = all(part.recording.timing_only for part in period.parts)
    hidden = undetectable(timing_only)

    def rate(key: str) -> str:
        at_s = s[f"{key}_at_s"]
        return _unit(s[key], "bpm") + (f" at {period.clock(at_s)}" if at_s is not None else "")

    def share(count: int) -> str:
        return f"{number(count)} ({percent(count, s['beats'])})" if count else "0"

    def by_shape(count: int) -> str:
        return "Not detectable" if timing_only and not count else share(count)

    def runs(kind: str, measure: str = "") -> str:
        if not (found := episodes.get(kind)):
            # No data is not a normal heart.
            return "Not detectable" if kind in hidden else "None" if s["beats"] else MISSING
        words = number(found["count"])
        if measure == "beats" and found["longest_beats"]:
            words += f", longest {found['longest_beats']} beats"
            words += f", fastest {number(found['fastest_hr'])} bpm" if found["fastest_hr"] else ""
        elif measure:
            words += f" ({duration(found['total_s'])} in all)"
        return words

    longest_pause = "None" if s["beats"] else MISSING
    if s["longest_pause_s"]:
        longest_pause = f"{s['longest_pause_s']:.2f} s at {period.clock(s['longest_pause_at_s'])}"
        longest_pause += f" ({LOST_DATA})" if s["longest_pause_maybe_lost_data"] else ""
    longest_af = duration(episodes["af"]["longest_s"]) if "af" in episodes else MISSING
    named: dict[str, Rows] = {
        "Heart rate": [
            ["Total beats", number(s["beats"])],
            ["Mean", _unit(s["mean_hr"], "bpm")],
            ["Minimum", rate("min_hr")],
            ["Maximum", rate("max_hr")],
            ["Bradycardia", runs("bradycardia", "time")],
            ["Tachycardia", runs("tachycardia", "time")],
        ],
        "Ventricular": [
            ["V beats", share(counts["V"])],
            ["Couplets", runs("couplet")],
            ["Runs (VT)", runs("vt", "beats")],
            ["Bigeminy", runs("bigeminy", "time")],
            ["Trigeminy", runs("trigeminy", "time")],
            ["VF or flutter", runs("vf", "time")],
        ],
        "Supraventricular": [
            ["S beats", share(counts["S"])],
            ["Runs (SVT)", runs("svt", "beats")],
            ["AF burden", percent(s["af_s"], s["analysable_s"])],
            ["AF episodes", runs("af", "time")],
            ["Longest AF", longest_af],
        ],
        "Pauses and other beats": [
            ["Pauses", runs("pause")],
            ["Longest pause", longest_pause],
            ["Fusion beats", by_shape(counts["F"])],
            ["Paced beats", by_shape(s["paced_beats"])],
            ["Unclassified", share(max(counts["Q"] - s["paced_beats"], 0))],
        ],
        "Variability": [
            ["SDNN", _unit(hrv.get("sdnn_ms"), "ms", 1)],
            ["SDANN", _unit(hrv.get("sdann_ms"), "ms", 1)],
            ["RMSSD", _unit(hrv.get("rmssd_ms"), "ms", 1)],
            ["pNN50", percent(hrv.get("pnn50_pct"))],
            ["LF/HF", number(hrv.get("lf_hf"), 2)],
        ],
        "Data": [
            ["Period", duration(s["duration_s"])],
            ["Wear time", duration(s["duration_s"] - episodes.get("gap", {}).get("total_s", 0))],
            ["Analysable", f"{duration(s['analysable_s'])} ({percent(s['analysable_pct'])})"],
            ["Noise", runs("noise", "time")],
            ["Recordings", number(len({part.recording.id for part in period.parts}))],
        ],
    }
    return [{"title": title, "rows": rows} for title, rows in named.items()]


def hourly(period: Period) -> Rows:
    """The head, then a row for each hour that has data."""
    rows = [HOURLY_HEAD]
    for hour in period.summary["hourly"]:
        if hour["analysable_s"] or hour["beats"]:
            begun = hour["episodes"]
            runs = begun.get("vt", 0) + begun.get("svt", 0)
            figures = [hour[key] for key in ("beats", "min_hr", "mean_hr", "max_hr")]
            figures += [hour["counts"]["V"], hour["counts"]["S"], runs, begun.get("pause", 0)]
            rows.append(
                [
                    period.clock((hour["start_s"] + hour["end_s"]) / 2, "%d %b %H:00"),
                    f"{hour['analysable_s'] / 60:.0f} min",
                    *map(number, figures),
                    percent(hour["af_s"], hour["analysable_s"]) if hour["af_s"] else "0",
                ]
            )
    return rows


def _unit(value: float | None, unit: str, digits: int = 0) -> str:
    return MISSING if value is None else f"{number(value, digits)} {unit}"
