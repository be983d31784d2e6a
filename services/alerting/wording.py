"""Alerts in words, for the doctor and for the patient."""

from typing import Any

from ecg.rhythm import KINDS, LOST_DATA
from models.alert import DEVICE_SILENT, VENTRICULAR_BURDEN, Alert, Occurrence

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
_NAMES = {DEVICE_SILENT: "Device silent", VENTRICULAR_BURDEN: "High ventricular burden"}
_PLAIN = {
    DEVICE_SILENT: "that no heartbeats were coming from your sensor",
    VENTRICULAR_BURDEN: "frequent early heartbeats",
}


def maybe_lost_data(finding: Alert | Occurrence) -> bool:
    return bool(finding.evidence.get("maybe_lost_data"))


def title(finding: Alert | Occurrence) -> str:
    if maybe_lost_data(finding):
        return LOST_DATA.capitalize()
    if finding.evidence.get("unreadable"):
        return "Leads off or no readable signal"
    if finding.evidence.get("asystole"):
        return "Asystole"
    if finding.evidence.get("sustained"):
        return "Sustained ventricular tachycardia"
    return _NAMES.get(finding.kind) or KINDS[finding.kind].name


def plain(alert: Alert) -> str:
    """Completes "Your monitor noticed ..."."""
    words = _PLAIN.get(alert.kind) or KINDS[alert.kind].plain
    return f"{words}, or a short break in the connection" if maybe_lost_data(alert) else words


def facts(finding: Alert | Occurrence) -> str:
    """The figures that matter for its kind, such as "12 beats at 180 bpm"."""
    evidence: dict[str, Any] = finding.evidence
    if finding.kind == DEVICE_SILENT:
        return f"Not monitored for {evidence['limit_minutes']} min or more"
    if finding.kind == VENTRICULAR_BURDEN:
        caveat = ", judged by timing alone" if evidence["timing_only"] else ""
        return f"{evidence['percent']:.1f}% of {evidence['beats']:,} beats{caveat}"
    length_s = evidence["duration_s"]
    if finding.kind == "pause":
        return f"{length_s:.1f} s" + (" with no beat since" if evidence.get("ongoing") else "")
    if "mean_hr" not in evidence:
        return _length(length_s)
    rate = f"{evidence['mean_hr']:.0f} bpm"
    if finding.kind == "vt":
        return f"{evidence['beats']} beats at {rate}"
    words = f"{rate} for {_length(length_s)}"
    if finding.kind not in ("bradycardia", "tachycardia"):
        return words
    side, to, key = (
        ("under", "down to", "min_hr")
        if finding.kind == "bradycardia"
        else ("over", "up to", "max_hr")
    )
    # The episode is listed from a milder limit than the alert's.
    if (beyond_s := evidence.get("beyond_limit_s", length_s)) < 0.8 * length_s:
        words += f", {side} {evidence['limit_bpm']:g} for {_length(beyond_s)} on end"
    if abs(evidence.get(key, evidence["mean_hr"]) - evidence["mean_hr"]) >= 2:
        words += f", {to} {evidence[key]:.0f}"
    return words


def _length(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.1f} h"
