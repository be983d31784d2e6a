"""Alerts in words, for the doctor and for the patient."""

from typing import Any

from ecg.results import Episode
from ecg.rhythm import KINDS, LOST_DATA
from ecg.rhythm.kinds import CONDUCTION, episode_name
from models.alert import (
    ANALYSIS_BEHIND,
    ANALYSIS_FAILED,
    DEVICE_SILENT,
    LONG_QT,
    NO_BEATS,
    OUR_FAULTS,
    SILENT,
    SYMPTOM,
    UNREADABLE,
    VENTRICULAR_BURDEN,
    Alert,
    Occurrence,
)
from models.symptom import SYMPTOMS

STATE_NAMES = {
    "open": "Open",
    "acknowledged": "Acknowledged",
    "resolved": "Resolved",
    "false_alarm": "False alarm",
}
ACTION_NAMES = {
    "raised": "Raised",
    "repeated": "Happened again",
    "worsened": "Got markedly worse",
    "continues": "Still going on",
    "escalated": "Escalated",
    "taken_over": "Taken over",
    "acknowledged": "Acknowledged",
    "resolved": "Resolved",
    "false_alarm": "Marked as a false alarm",
    "reopened": "Reopened",
    "noted": "Note",
    "withdrawn": "No longer found after re-analysis or a correction",
    "restored": "Found again",
}
# Why a doctor gets this notice.
REASONS = {
    "repeated": "It has come up before, and has now happened again.",
    "worsened": "It has come up before, and is now markedly worse.",
    "continues": "It has come up before, and is still going on.",
    "escalated": "Nobody has acknowledged it, so it now goes to you.",
    "refused": "A colleague could not be reached, so it now goes to you.",
    "reminder": "Nobody has acknowledged it yet.",
    "no_team": "The patient has no active doctor, so it goes to all the clinic's doctors.",
}
_NAMES = {VENTRICULAR_BURDEN: "High ventricular burden", LONG_QT: "Long QT interval"}
_PLAIN = {
    DEVICE_SILENT: "that no heartbeats were coming from your sensor",
    VENTRICULAR_BURDEN: "frequent early heartbeats",
    LONG_QT: CONDUCTION[LONG_QT].plain,
}
# Not monitored: the title's end, and what it may mean.
_CAUSES = {
    SILENT: ("the beats have stopped coming", "No data: sensor off, link down or heart stopped"),
    UNREADABLE: ("no readable signal", "No beats can be read: leads off, noise or heart stopped"),
    NO_BEATS: ("no beat in a strip", "The leads were on: sensor loose or heart stopped"),
    ANALYSIS_FAILED: ("the analysis failed", "The data is kept, but has not been looked at"),
    ANALYSIS_BEHIND: ("the analysis is behind", "The data is kept, but has not been looked at"),
}


def cause(finding: Alert | Occurrence) -> str:
    return finding.evidence.get("cause") or (
        UNREADABLE if finding.evidence.get("unreadable") else SILENT
    )


def is_our_fault(alert: Alert) -> bool:
    return cause(alert) in OUR_FAULTS


def subject(alert: Alert, reason: str) -> str:
    """How urgent a notice is. It names no patient and no finding."""
    words = "Urgent alert" if alert.urgent else "Routine alert"
    if alert.past:
        where = "an earlier diary entry" if alert.kind == SYMPTOM else "an earlier recording"
        words = f"{'Important' if alert.urgent else 'Routine'} finding in {where}"
    return f"{words}, not acknowledged" if reason in ("escalated", "reminder") else words


def maybe_lost_data(finding: Alert | Occurrence) -> bool:
    return bool(finding.evidence.get("maybe_lost_data"))


def title(finding: Alert | Occurrence) -> str:
    evidence = finding.evidence
    if finding.kind == DEVICE_SILENT:
        return f"Not monitored: {_CAUSES[cause(finding)][0]}"
    if finding.kind == SYMPTOM:
        return f"Diary: {SYMPTOMS[evidence['symptom']]}"
    if maybe_lost_data(finding):
        return LOST_DATA.capitalize()
    if evidence.get("asystole"):
        return "Ventricular standstill" if evidence.get("p_waves") else "Asystole"
    if evidence.get("sustained") and finding.kind == "vt" and not evidence.get("possible"):
        return "Sustained ventricular tachycardia"
    return _NAMES.get(finding.kind) or episode_name(Episode(finding.kind, 0, 0, evidence))


def plain(alert: Alert) -> str:
    """Completes "Your monitor noticed ..."."""
    if alert.kind == DEVICE_SILENT and is_our_fault(alert):
        return "that some of your heartbeats could not be checked"
    words = _PLAIN.get(alert.kind) or KINDS[alert.kind].plain
    return f"{words}, or a short break in the connection" if maybe_lost_data(alert) else words


def facts(finding: Alert | Occurrence) -> str:
    """The figures that matter for its kind, such as "12 beats at 180 bpm"."""
    evidence: dict[str, Any] = finding.evidence
    if finding.kind == DEVICE_SILENT:
        after = isinstance(finding, Alert) and finding.urgent and cause(finding) != NO_BEATS
        return _CAUSES[cause(finding)][1] + (". The last minutes were abnormal" if after else "")
    if finding.kind == SYMPTOM:
        return "Reported by the patient"
    if finding.kind == LONG_QT:
        return f"QTc {evidence['qtc_ms']} ms" if evidence["qtc_ms"] else "QTc not measurable"
    if finding.kind == VENTRICULAR_BURDEN:
        caveat = ", judged by timing alone" if evidence["timing_only"] else ""
        return f"{evidence['percent']:.1f}% of {evidence['beats']:,} beats{caveat}"
    length_s = evidence["duration_s"]
    if finding.kind == "pause":
        return f"{length_s:.1f} s" + (" with no beat since" if evidence.get("ongoing") else "")
    if "mean_hr" not in evidence:
        return _length(length_s)
    rate = f"{evidence['mean_hr']:.0f} bpm"
    if finding.kind == "vt" and "beats" in evidence:
        return f"{evidence['beats']} beats at {rate}"
    words = f"{rate} for {_length(length_s)}"
    if finding.kind not in ("bradycardia", "tachycardia"):
        return words
    side, to, key = (
        ("under", "down to", "min_hr")
        if finding.kind == "bradycardia"
        else ("over", "up to", "max_hr")
    )
    # Stored without its stretches, an episode runs from a milder limit than the alert's.
    if (beyond_s := evidence.get("beyond_limit_s", length_s)) < 0.8 * length_s:
        words += f", {side} {evidence['limit_bpm']:g} for {_length(beyond_s)} on end"
    if abs(evidence.get(key, evidence["mean_hr"]) - evidence["mean_hr"]) >= 2:
        words += f", {to} {evidence[key]:.0f}"
    return words


def _length(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
