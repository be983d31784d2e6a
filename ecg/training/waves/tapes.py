"""Every database in one form: a prepared signal, and whatever is known of each tick and frame."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecg import classify, detect
from ecg.annotated import Record
from ecg.evaluation import datasets
from ecg.results import Beats, Episode
from ecg.source import Waveform
from ecg.spans import inside
from ecg.waves.frontend import FRAME, FRAME_S, RATE_HZ, prepare, size_of
from ecg.waves.network import BEAT_CLASSES, FINDINGS, P

# Targets are bytes: a probability times SURE, or a class, or UNKNOWN.
SURE, UNKNOWN = 200, 255
BEAT, CLASS = 3, 4
LETHAL = ("vf", "vt")
RARE = (*LETHAL, "av_block_2", "av_block_3", "svt", "idioventricular")
_MIT_RHYTHMS = {
    **dict.fromkeys(datasets.VF_LABELS, "vf"),
    **{"VT": "vt", "AFIB": "af", "AFL": "flutter", "SVTA": "svt", "BII": "av_block_2"},
    **{"IVR": "idioventricular", "VER": "idioventricular", "BI": "first_degree_av_block"},
}
_PTBXL = {
    "af": {"AFIB"},
    "flutter": {"AFLT"},
    "svt": {"SVTAC", "PSVT"},
    "av_block_2": {"2AVB"},
    "av_block_3": {"3AVB"},
    "first_degree_av_block": {"1AVB", "LPR"},
    "bundle_branch_block": {"CLBBB", "CRBBB"},
    "paced": {"PACE"},
}


@dataclass
class Tape:
    database: str
    name: str
    # (leads, ticks, 2), as `prepare` gives.
    signal: NDArray[np.float16]
    # (1 or leads, ticks, 5): P, QRS, T, BEAT, CLASS.
    ticks: NDArray[np.uint8]
    # (frames, FINDINGS).
    frames: NDArray[np.uint8]
    sizes: list[float]
    # Times worth more visits than the rest.
    events_s: Any = ()
    tags: set[str] = field(default_factory=set)
    # A VT is known to lie somewhere in these seconds.
    vt_within_s: tuple[float, float] | None = None

    @classmethod
    def blank(cls, database: str, name: str, signal: Any, own_marks: bool = False) -> "Tape":
        leads, n, _ = signal.shape
        ticks = np.full((leads if own_marks else 1, n, 5), UNKNOWN, np.uint8)
        frames = np.full((n // FRAME, len(FINDINGS)), UNKNOWN, np.uint8)
        sizes = [size_of(lead) + 1e-4 for lead in signal]
        return cls(database, name, signal.astype(np.float16), ticks, frames, sizes)

    @property
    def duration_s(self) -> float:
        return self.signal.shape[1] / RATE_HZ

    def say(
        self, findings: Iterable[str], value: float | None, start_s: float = 0, end_s: float = 1e6
    ) -> None:
        during = slice(max(round(start_s / FRAME_S), 0), max(round(end_s / FRAME_S), 0))
        for finding in findings:
            code = UNKNOWN if value is None else round(value * SURE)
            self.frames[during, FINDINGS.index(finding)] = code

    def mark_beats(self, time_s: Any, classes: Any) -> None:
        self.ticks[..., BEAT] = 0
        at = time_s * RATE_HZ
        near = np.round(at).astype(int)[:, None] + np.arange(-10, 11)
        bell = SURE * np.exp(-0.5 * ((near - at[:, None]) / 4) ** 2)
        valid = (near >= 0) & (near < self.ticks.shape[1])
        self.ticks[:, near[valid], BEAT] = bell[valid]
        valid &= bell > 0.3 * SURE
        self.ticks[:, near[valid], CLASS] = np.broadcast_to(classes[:, None], near.shape)[valid]

    def forget_beats(self, start_s: float, end_s: float) -> None:
        self.ticks[:, ticks_of(start_s, end_s), BEAT:] = UNKNOWN


def ticks_of(start_s: float, end_s: float) -> slice:
    return slice(max(round(start_s * RATE_HZ), 0), max(round(end_s * RATE_HZ), 0))


def read_all(data_dir: Path) -> Iterator[Tape]:
    """Never DS2, `zio` or `chapman`."""

    def records(database: str) -> Iterator[Record]:
        names = datasets.record_names(data_dir, database)
        skipped = datasets.DS2 if database == "mitdb" else ()
        return (datasets.load(data_dir, database, name) for name in names if name not in skipped)

    for database in ("mitdb", "svdb"):
        yield from (_holter(database, record) for record in records(database))
    yield from map(_malignant, records("vfdb"))
    for database in ("ludb12", "qtdb"):
        yield from (_marked(database, record) for record in records(database))
    for database, read in (("cinc2015", _alarm), ("cinc2017", _hand_held), ("ptbxl", _resting)):
        labels = datasets.labels(data_dir, database)
        yield from (read(record, labels[record.name]) for record in records(database))


def prepared(waveform: Waveform) -> Any:
    leads = (waveform.read(lead, 0, waveform.n_samples) for lead in range(len(waveform.leads)))
    return np.array([prepare(lead, waveform.fs) for lead in leads]).clip(-1e3, 1e3)


def _classes(beats: Beats) -> NDArray[np.uint8]:
    names = np.where(beats.paced, "paced", beats.label)
    return np.select([names == name for name in BEAT_CLASSES], range(4), UNKNOWN).astype(np.uint8)


def _guess_beats(tape: Tape, waveform: Waveform, all_normal: bool = False) -> None:
    """Labels from the QRS detector and the beat classifier, kept only where they are sure."""
    found = detect.detect(waveform)
    classes = np.zeros(len(found.time_s), np.uint8)
    if not all_normal:
        beats = classify.classify(
            found.time_s, waveform=waveform, lead=found.lead, unusable=found.unusable
        )
        classes = np.where(beats.confidence > 0.9, _classes(beats), UNKNOWN)
        if tape.database == "cinc2015":
            # Its artefacts are the very thing that the classifier takes for V beats.
            classes[classes > 0] = UNKNOWN
    tape.mark_beats(found.time_s, classes)
    detector = detect.StreamDetector(waveform.fs)
    detector.push(waveform.read(found.lead, 0, waveform.n_samples))
    unsure = detector.verdicts[np.abs(detector.verdicts[:, 1] - 0.5) < 0.42]
    doubts = [(time_s - 0.3, time_s + 0.3) for time_s in unsure[:, 0]]
    doubts += [(s.start_s - 1, s.end_s + 1) for s in [*found.unusable, *found.borrowed]]
    for start_s, end_s in [*doubts, (0, 0.3), (waveform.duration_s - 0.3, 1e6)]:
        tape.forget_beats(start_s, end_s)


def _say_rhythms(tape: Tape, rhythms: list[Episode]) -> None:
    for span in rhythms:
        if finding := _MIT_RHYTHMS.get(span.kind):
            tape.say([finding], 1, span.start_s, span.end_s)
        if finding in LETHAL:
            # Fast VT and flutter shade into each other.
            tape.say({*LETHAL} - {finding}, 0.1, span.start_s, span.end_s)
        if finding in ("af", "vf"):
            tape.ticks[:, ticks_of(span.start_s, span.end_s), P] = 0


def _holter(database: str, record: Record) -> Tape:
    tape, beats = Tape.blank(database, record.name, prepared(record.waveform)), record.beats
    tape.mark_beats(beats.time_s, _classes(beats))
    tape.say([*RARE, "paced"], 0)
    tape.say(["noise"], 0.02)
    if database == "mitdb":
        tape.say(["af", "flutter"], 0)
        tape.say(["bundle_branch_block"], float(beats.wide.mean() > 0.5))
        tape.say(["paced"], float(beats.paced.any()))
    for label, finding in (("V", "vt"), ("S", "svt")):
        edges = np.flatnonzero(np.diff(np.pad(beats.label == label, 1).astype(int)))
        for first, stop in edges.reshape(-1, 2):
            start_s, end_s = beats.time_s[[first, stop - 1]]
            if stop - first >= 3 and (end_s - start_s) / (stop - first - 1) < 0.6:
                tape.say([finding], 1, start_s - 0.15, end_s + 0.25)
    _say_rhythms(tape, record.rhythms)
    for span in record.unscored:
        tape.forget_beats(span.start_s, span.end_s)
    tape.events_s = beats.time_s[np.isin(beats.label, ("S", "V"))]
    return tape


def _malignant(record: Record) -> Tape:
    tape = Tape.blank("vfdb", record.name, prepared(record.waveform))
    _guess_beats(tape, record.waveform)
    tape.say(LETHAL, 0)
    _say_rhythms(tape, record.rhythms)
    events_s = []
    for i, span in enumerate(record.rhythms):
        during = span.start_s, span.end_s
        lethal = _MIT_RHYTHMS.get(span.kind) in LETHAL
        if lethal or span.kind in ("NOISE", "ASYS", "HGEA", "VER"):
            tape.forget_beats(*during)
        if lethal:
            tape.say(["af", "flutter", "svt", "av_block_2", "av_block_3", "noise"], 0, *during)
            tape.ticks[:, ticks_of(*during), CLASS] = BEAT_CLASSES.index("V")
        if lethal or span.kind in ("ASYS", "SVTA"):
            events_s += np.linspace(*during, int(np.sqrt(span.duration_s)) + 1).tolist()
        around = {_MIT_RHYTHMS.get(s.kind) for s in record.rhythms[max(i - 1, 0) : i + 2]}
        # Its noise may hide the VF or VT on either side, and its heavy ectopy holds short runs.
        if span.kind == "HGEA" or (span.kind == "NOISE" and around & {*LETHAL}):
            tape.say(LETHAL, None, *during)
    tape.events_s = events_s
    return tape


def _alarm(record: Record, row: dict[str, str]) -> Tape:
    tape = Tape.blank("cinc2015", record.name, prepared(record.waveform))
    _guess_beats(tape, record.waveform)
    alarm, true = row["alarm"], row["true"] == "1"
    tape.tags, tape.events_s = {f"{alarm} {true}"}, np.arange(229.0, 239)
    if not (true and alarm.startswith("Ventricular")):
        tape.say(["vf"], 0)
        tape.say(["vt"], 0, *((0, 1e6) if alarm == "Tachycardia" else (222, 240)))
    elif alarm == "Ventricular_Tachycardia":
        tape.vt_within_s = (230, 240)
        tape.say(["vf"], 0, 0, 215)
    else:
        tape.say(["vf"], 0.8, 237, 240)
    if alarm.startswith("Ventricular") or alarm == "Asystole":
        tape.forget_beats(228, 245)
    return tape


def _hand_held(record: Record, row: dict[str, str]) -> Tape:
    tape, label = Tape.blank("cinc2017", record.name, prepared(record.waveform)), row["label"]
    tape.tags = {label}
    tape.say(["vf", "vt", "av_block_3"], 0)
    if label == "~":
        tape.say(["noise"], 0.85)
        return tape
    _guess_beats(tape, record.waveform, all_normal=label == "N")
    tape.say(["af"], float(label == "A"))
    if label == "O":
        tape.say(["vt"], None)
    else:
        tape.say([*RARE, "flutter", "paced"], 0)
    if label == "A":
        tape.ticks[..., P] = 0
        tape.ticks[..., CLASS][tape.ticks[..., CLASS] == BEAT_CLASSES.index("S")] = 0
    return tape


def _resting(record: Record, row: dict[str, str]) -> Tape:
    tape = Tape.blank("ptbxl", record.name, prepared(record.waveform), own_marks=True)
    codes = tape.tags = set(row["labels"].split())
    odd = {"PVC", "PAC", "BIGU", "TRIGU", "PACE", "SVARR", "SVTAC", "PSVT", "PRC(S)"}
    _guess_beats(tape, record.waveform, all_normal=not codes & odd)
    tape.say(FINDINGS, 0)
    for finding, wanted in _PTBXL.items():
        tape.say([finding], float(bool(codes & wanted)))
    if codes & {"IVCD", "ILBBB", "PACE", "WPW"}:
        tape.say(["bundle_branch_block"], None)
    classes = tape.ticks[..., CLASS]
    if "PACE" in codes:
        classes[classes != UNKNOWN] = BEAT_CLASSES.index("paced")
    if codes & {"AFIB", "AFLT"}:
        tape.ticks[..., P] = 0
        classes[classes == BEAT_CLASSES.index("S")] = 0
    return tape


def _marked(database: str, record: Record) -> Tape:
    """Wave boundaries count only from one marked QRS to the next, where nothing was left out."""
    tape = Tape.blank(database, record.name, prepared(record.waveform), database == "ludb12")
    tape.say(LETHAL, 0)
    annotators = record.waveform.leads if database == "ludb12" else ["qc"]
    for ticks, annotator in zip(tape.ticks, annotators, strict=True):
        waves = Record(record.path, annotator).waves
        time_s = (np.arange(len(ticks)) + 0.0) / RATE_HZ
        qrs_s = waves["qrs"][:, 0]
        steps_s = np.diff(qrs_s)
        close = steps_s < (np.inf if database == "ludb12" else 1.5 * np.percentile(steps_s, 20))
        pairs = zip(qrs_s[:-1][close], qrs_s[1:][close], strict=True)
        known = inside(time_s, [Episode("", *pair) for pair in pairs])
        for column, name in enumerate(("p", "qrs", "t")):
            cover, unsure = np.zeros(len(ticks)), np.zeros(len(ticks), bool)
            for start_s, peak_s, end_s in waves[name]:
                if np.isnan(start_s):
                    unsure |= (time_s > peak_s - 0.2) & (time_s < peak_s)
                    start_s = peak_s - 0.01
                edge = np.minimum(time_s - start_s, end_s - time_s) * RATE_HZ + 0.5
                cover = np.fmax(cover, edge.clip(0, 1))
            sure = (known | (cover > 0)) & ~unsure
            ticks[sure, column] = cover[sure] * SURE
    tape.events_s = np.nan_to_num(qrs_s)
    return tape
