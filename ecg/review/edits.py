"""Laying a doctor's edits over automatic results. Edits name times, so they outlast an analysis."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from ecg.results import LABELS, Beats, Episode
from ecg.rhythm import KINDS, merge_episodes
from ecg.rhythm.rate import after_cut
from ecg.spans import merge_spans, overlap, subtract

# What a doctor can call a beat, beyond the five labels. A paced beat is stored as Q.
PACED, NO_BEAT = "P", "X"
CHOICES = (*LABELS, PACED, NO_BEAT)
MARKABLE = tuple(kind for kind in KINDS if kind != "gap")
# Two analyses put one beat this close, and no detector puts two beats as close.
EDIT_MATCH_S = 0.12
# What outlasts a rejected stretch by this much is news, so a rejection hides nothing unseen.
_NEWS_S = {"vf": 3.0, "vt": 3.0, "svt": 3.0}
_OTHER_NEWS_S = 30.0
_MARKED = {"reason": "marked by a doctor", "marked": True}

Times = NDArray[np.float64]
Finder = Callable[[Beats, list[Episode]], list[Episode]]


@dataclass(frozen=True)
class Edit:
    """`relabel` or `add` beats, `mark`, `confirm` or `reject` an episode, or `measure` waves."""

    action: str
    # One of CHOICES, or an episode's kind.
    subject: str
    start_s: float
    end_s: float
    time_s: Times = field(default_factory=lambda: np.empty(0))
    # What all the relabelled beats were called before, if they were called the same. With
    # `mark`, the kind of the episode that this one renames.
    was: str = ""
    # The evidence of a marked or confirmed episode.
    evidence: dict[str, object] = field(default_factory=dict)

    @property
    def episode(self) -> Episode:
        return Episode(self.subject, self.start_s, self.end_s, self.evidence)

    @property
    def marks_noise(self) -> bool:
        return (self.action, self.subject) == ("mark", "noise")


def choices_of(beats: Beats) -> NDArray[np.str_]:
    """Each beat's label in the doctor's terms."""
    return np.where(beats.paced & (beats.label == "Q"), PACED, beats.label)


def nearest(time_s: Times, wanted_s: Times) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    """For each wanted time, the index of the nearest of `time_s`, and if that is the same beat."""
    if not len(time_s):
        return np.zeros(len(wanted_s), np.intp), np.zeros(len(wanted_s), np.bool_)
    after = np.minimum(np.searchsorted(time_s, wanted_s), len(time_s) - 1)
    before = np.maximum(after - 1, 0)
    index = np.where(wanted_s - time_s[before] < time_s[after] - wanted_s, before, after)
    return index, np.abs(time_s[index] - wanted_s) <= EDIT_MATCH_S


def copied(beats: Beats) -> Beats:
    return Beats(*(values.copy() for values in vars(beats).values()))


def set_labels(beats: Beats, index: NDArray[np.intp], choice: str) -> None:
    """In place. A label that the doctor changed is certain."""
    changed = index[choices_of(beats[index]) != choice]
    beats.label[changed] = "Q" if choice == PACED else choice
    beats.paced[changed] = choice == PACED
    beats.confidence[changed] = 1


def correct_beats(beats: Beats, edits: Sequence[Edit]) -> Beats:
    """The beats after these edits, oldest first."""
    edits = [edit for edit in edits if len(edit.time_s) or edit.marks_noise]
    if not edits:
        return beats
    added_s = np.unique([edit.time_s[0] for edit in edits if edit.action == "add"])
    # A later analysis may have found an added beat by itself.
    added_s = added_s[~nearest(beats.time_s, added_s)[1]]
    beats = Beats.join(beats, Beats.of(added_s))
    kept = np.ones(len(beats), np.bool_)
    kept[np.searchsorted(beats.time_s, added_s)] = False
    for edit in edits:
        if edit.marks_noise:
            kept[slice(*np.searchsorted(beats.time_s, [edit.start_s, edit.end_s]))] = False
            continue
        index, found = nearest(beats.time_s, edit.time_s)
        index = index[found]
        kept[index] = edit.subject != NO_BEAT
        if edit.subject != NO_BEAT:
            set_labels(beats, index, edit.subject)
        if edit.action == "add":
            beats.time_s[index] = edit.time_s[found]
    return beats[kept]


def correct_episodes(
    beats: Beats, spans: Sequence[Episode], edits: Sequence[Edit], find: Finder
) -> list[Episode]:
    """The episodes that `find` sees in corrected beats, with the doctor's verdicts applied."""
    episodes = find(beats, _correct_spans(list(spans), edits))
    for position, edit in enumerate(edits):
        if edit.action == "reject" and edit.subject in ("vf", "pause"):
            # The model's own have become noise by now.
            episodes = [
                e
                for e in episodes
                if not (e.evidence.get("marked") and e.kind == edit.subject and overlap(e, edit))
            ]
        elif edit.action == "reject" and edit.subject != "noise":
            episodes = _without(episodes, edit.subject, edit)
        elif edit.action == "mark" and not edit.marks_noise:
            episodes = _with_marked(_without(episodes, edit.was, edit), edit)
        elif edit.action == "confirm":
            episodes = _with_confirmed(episodes, edit, edits[position + 1 :])
    return sorted(episodes, key=lambda episode: (episode.start_s, episode.kind))


def _correct_spans(spans: list[Episode], edits: Sequence[Edit]) -> list[Episode]:
    """Rejected VF and rejected pauses become noise: they hold no beats, yet the heart beat on."""
    marked: list[Episode] = []
    for edit in edits:
        rejected = edit.subject if edit.action == "reject" else None
        if edit.marks_noise or "vf" in (rejected, edit.was):
            spans = _without(spans, "vf", edit)
            marked.append(Episode("noise", edit.start_s, edit.end_s, _MARKED))
        elif rejected == "pause":
            # Clear of the beats at its ends, whose other intervals are good.
            inner_s = edit.start_s + EDIT_MATCH_S, edit.end_s - EDIT_MATCH_S
            marked.append(Episode("noise", *inner_s, _MARKED))
        elif rejected == "noise":
            marked = _without(marked, "noise", edit, news_s=0.5)
            spans = _without(spans, "noise", edit, news_s=0.5)
    return spans + subtract(merge_spans(marked), merge_spans(spans)) if marked else spans


def _without(
    episodes: list[Episode], kind: str, edit: Edit, news_s: float | None = None
) -> list[Episode]:
    news_s = news_s or _NEWS_S.get(kind, _OTHER_NEWS_S)
    kept = []
    for episode in episodes:
        if episode.kind != kind or not overlap(episode, edit):
            kept.append(episode)
            continue
        for part in subtract([episode], [edit.episode]):
            if part.duration_s >= news_s:
                share = part.duration_s / episode.duration_s
                counts = {"beats", "early_beats"} & episode.evidence.keys()
                scaled = {name: round(episode.evidence[name] * share) for name in counts}
                kept.append(after_cut(replace(part, evidence=episode.evidence | scaled)))
    return kept


def _with_marked(episodes: list[Episode], edit: Edit) -> list[Episode]:
    marked, others = edit.episode, []
    for episode in episodes:
        if episode.kind == marked.kind and overlap(episode, edit):
            marked = merge_episodes(marked, episode)
        # Early atrial beats mean nothing inside AF.
        elif (episode.kind, marked.kind) != ("svt", "af") or not overlap(episode, edit):
            others.append(episode)
    # What the doctor says of it stands, and it is no longer merely possible.
    evidence = {name: value for name, value in marked.evidence.items() if name != "possible"}
    evidence |= {name: value for name, value in edit.evidence.items() if name == "type"}
    return [*others, replace(marked, evidence=evidence | {"marked": True})]


def _with_confirmed(episodes: list[Episode], edit: Edit, later: Sequence[Edit]) -> list[Episode]:
    """A confirmed episode stays if an analysis loses it, but not if the doctor takes it apart."""

    def is_it(episode: Episode) -> bool:
        return episode.kind == edit.subject and overlap(episode, edit)

    if not any(map(is_it, episodes)) and not any(_disturbs(other, edit) for other in later):
        episodes = [*episodes, edit.episode]
    return [
        replace(episode, evidence=episode.evidence | {"confirmed": True})
        if is_it(episode)
        else episode
        for episode in episodes
    ]


def _disturbs(edit: Edit, confirmed: Edit) -> bool:
    if not len(edit.time_s):
        rejects = (edit.action, edit.subject) == ("reject", confirmed.subject)
        undoes = edit.marks_noise or rejects or edit.was == confirmed.subject
        return undoes and overlap(edit, confirmed)
    edges_s = [confirmed.start_s - EDIT_MATCH_S, confirmed.end_s + EDIT_MATCH_S]
    first, stop = np.searchsorted(edit.time_s, edges_s)
    return bool(edit.subject != edit.was and stop > first)
