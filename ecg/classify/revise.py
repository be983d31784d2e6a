"""A second opinion on beats and noise, wherever the wave network has read the signal.

The beat classifier knows the patient's own shapes and timing. The wave network knows many more
hearts and artefacts, and sees what follows a beat. Their opinions are multiplied.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecg.artefacts import CALIBRATION, ELECTRODE_OFF, JOLT, SETTLING
from ecg.results import Beats, Episode
from ecg.rhythm.lethal import danger
from ecg.rhythm.pauses import PAUSE_S
from ecg.source import Samples
from ecg.spans import inside, merge_spans, subtract, unusable_span
from ecg.waves.frontend import FRAME_S
from ecg.waves.marks import Floats
from ecg.waves.reading import Reading

# The network neither lifts noise with these causes, nor finds anything in it.
ARTEFACTS = (CALIBRATION, SETTLING, JOLT, ELECTRODE_OFF)
_LABELS = np.array(["N", "S", "V"])
_MATCH_S, _REFRACTORY_S = 0.13, 0.2
# The network's belief under which a detection is dropped, and over which its own beat is added.
_DROP, _ADD = 0.2, 0.52
# Its probability of noise under which the detector's noise is lifted, and over which it adds some.
_CLEAR, _NOISY = 0.35, 0.8
_LEAST_NOISE_FRAMES, _LEAST_CLEAR_FRAMES = 6, 6
# The belief in a run at which its class is as likely as any other: for SVT, by RR interval.
_SVT_EVEN_AT, _IVR_EVEN_AT = ((0.4, 0.6), (0.3, 0.8)), 0.35
# Between beats as sure as this, only the worst noise counts.
_SURE, _HOPELESS = 0.6, 0.93
# Noise is lifted from a silence of up to this length, if it holds no peak over this belief.
LONGEST_LIFTED_S, _FAINT = 6.0, 0.3
# The exponents of the classifier's and the network's probabilities.
_OWN, _NETWORK = 0.7, 0.45


def revise_noise(noise: Sequence[Episode], reading: Reading) -> list[Episode]:
    """The detector's noise, less what the network can read and with what it cannot."""
    belief = reading.track("noise")
    likely = reading.beats[reading.beats["belief"] > 0.35]
    frames_s = reading.start_s + FRAME_S * (np.arange(len(belief)) + 0.5)
    sure = np.concatenate([[False], likely["belief"] > _SURE, [False]])
    after = np.searchsorted(likely["time_s"], frames_s)
    readable = (belief < _CLEAR) | (sure[after] & sure[after + 1] & (belief < _HOPELESS))
    clear = _stretches(reading, readable, _LEAST_CLEAR_FRAMES)
    lost = (belief > _NOISY) & ~readable & (danger(reading) < 0.3)
    heard = _stretches(reading, lost, _LEAST_NOISE_FRAMES)
    # Milder noise is enough to make a silence doubtful.
    edges_s = [
        reading.start_s,
        *reading.beats["time_s"][reading.beats["belief"] > _ADD],
        reading.end_s,
    ]
    for i in np.flatnonzero(np.diff(edges_s) > PAUSE_S):
        during_s = np.arange(edges_s[i] + 0.4, edges_s[i + 1] - 0.2, FRAME_S)
        if len(loud_s := during_s[reading.at("noise", during_s) > _CLEAR]) > 1:
            heard.append(unusable_span("noisy", loud_s[0] - FRAME_S, loud_s[-1] + 0.1))
    noisy = merge_spans(span for span in noise if span.evidence["reason"] == "noisy")
    # Noise is lifted only from one beat to the next, and across a silence only if it is plain.
    beating = [
        unusable_span("noisy", a - 0.15, b + 0.15)
        for a, b in zip(edges_s[1:-2], edges_s[2:-1], strict=True)
        if noisy and (b - a < PAUSE_S or _is_plain_silence(reading, a, b))
    ]
    lifted = subtract(clear, subtract(clear, merge_spans(beating)))
    others = [span for span in noise if span.evidence["reason"] != "noisy"]
    kept = [span for span in subtract(noisy, lifted) if span.duration_s > FRAME_S or not lifted]
    return merge_spans([*others, *kept, *heard])


def _is_plain_silence(reading: Reading, start_s: float, end_s: float) -> bool:
    """Whether the network sees sure beats at both ends, and nothing like one between."""
    time_s, belief = reading.beats["time_s"], reading.beats["belief"]
    ends, between = np.isin(time_s, (start_s, end_s)), (time_s > start_s) & (time_s < end_s)
    is_empty = belief[between].max(initial=0) < _FAINT and belief[ends].min() > _SURE
    is_clear = reading.during("noise", start_s, end_s) < _CLEAR
    return bool(is_empty and is_clear and end_s - start_s < LONGEST_LIFTED_S)


def revise_beats(
    beats: Beats,
    reading: Reading,
    noise: list[Episode],
    unseen: list[Episode],
    *,
    may_move: bool = True,
    is_strip: bool = False,
) -> Beats:
    """The beats of a reading's stretch, revised. Those in `unseen` spans are left as they are.

    `noise` is from `revise_noise`. Without `may_move`, as when several leads found the beats,
    beats are added only in VT, noise and silence, and dropped only in noise. In a strip, the
    classifier may have had no normal beat to go by.
    """
    seen = reading.beats
    index, matched = _nearest(seen["time_s"], beats.time_s)
    belief = np.where(matched, np.append(seen["belief"], 0)[index], 0)
    # Few beats of real VT are labelled, so there the network knows less than the detector.
    free = (may_move | (beats.confidence == 0)) & (reading.at("vt", beats.time_s) < 0.3)
    kept = beats[(belief >= _DROP) | ~free | inside(beats.time_s, unseen)]
    least = np.where(reading.at("vt", seen["time_s"]) > 0.5, 0.35, _ADD)
    # Noise alone throws up a doubtful peak now and then, but no sure beat beside it.
    sure_s = seen["time_s"][seen["belief"] > 0.75]
    first, last = np.searchsorted(sure_s, [seen["time_s"] - PAUSE_S, seen["time_s"] + PAUSE_S])
    least[(first == last) & (least == _ADD)] = 1
    new_s = seen["time_s"][seen["belief"] > least]
    waits_s = np.diff(kept.time_s, prepend=-np.inf, append=np.inf)[
        np.searchsorted(kept.time_s, new_s)
    ]
    new_s = new_s[
        may_move
        | (waits_s > PAUSE_S)
        | (reading.at("vt", new_s) > 0.5)
        | (reading.at("noise", new_s) > 0.1)
    ]
    first, last = np.searchsorted(kept.time_s, [new_s - _REFRACTORY_S, new_s + _REFRACTORY_S])
    new_s = new_s[(first == last) & ~inside(new_s, unseen)]
    beats = Beats.join(kept, Beats.of(new_s, "Q", 0))
    # A rate from every second wave of a VT would be wrong, and no rate is better.
    rr_s = np.diff(beats.time_s, prepend=-np.inf, append=np.inf)
    waves = np.minimum(rr_s[1:], rr_s[:-1]).clip(max=9) * reading.hz_at(beats.time_s)
    beats = beats[
        (waves < 1.6) | (reading.at("vt", beats.time_s) < 0.7) | (reading.hz_at(beats.time_s) < 3)
    ]
    return _relabelled(
        beats, reading, inside(beats.time_s, noise), inside(beats.time_s, unseen), is_strip
    )


def _relabelled(
    beats: Beats,
    reading: Reading,
    noisy: NDArray[np.bool_],
    unseen: NDArray[np.bool_],
    is_strip: bool,
) -> Beats:
    if not len(reading.beats):
        return replace(beats, label=np.where(noisy & ~unseen, "Q", beats.label))
    index, matched = _nearest(reading.beats["time_s"], beats.time_s)
    rows, time_s = reading.beats[index], beats.time_s
    is_own = beats.label[:, None] == _LABELS
    sure = beats.confidence[:, None].clip(0.34, 0.995)
    own = np.where(is_own, sure, (1 - sure) / 2)
    has_own = is_own.any(axis=1)[:, None]
    theirs = rows["classes"][:, :3] + 0.002
    theirs[:, 0] += rows["classes"][:, 3]
    belief = np.where(has_own, own**_OWN * theirs**_NETWORK, theirs)
    belief /= belief.sum(axis=1, keepdims=True)

    # A run that fills the recording has no usual beat to differ from, so its rhythm decides.
    def lean(label: int, weight: Samples) -> None:
        belief[:] *= 1 - weight[:, None]
        belief[:, label] += weight

    def sureness(finding: str, even_at: Any) -> Samples:
        return (4 * (reading.at(finding, time_s) - even_at) + 0.5).clip(0, 0.9)

    # Sinus tachycardia is the likelier the slower the beats, and where P waves lead them.
    rr_s = np.diff(time_s, prepend=-np.inf)
    even_at = np.interp(rr_s, *_SVT_EVEN_AT) + 0.25 * reading.follow_p_waves(time_s)
    lean(1, sureness("svt", even_at))
    # Bundle branch block is as wide, but it is the patient's usual beat.
    is_open = (theirs[:, 2] > 0.2) & (is_strip | (own[:, 0] < 0.9))
    lean(2, sureness("idioventricular", _IVR_EVEN_AT) * is_open)
    fibrillating = reading.at("af", time_s) + reading.at("flutter", time_s)
    belief[fibrillating > 0.6, 0] += belief[fibrillating > 0.6, 1]
    belief[fibrillating > 0.6, 1] = 0

    judged = matched & ~unseen & ~noisy & (beats.label != "F")
    paced = beats.paced | (
        judged & (rows["classes"][:, 3] > 0.8) & (reading.at("paced", time_s) > 0.7)
    )
    # Only the classifier knows that a narrow beat is unlike this patient's own.
    unlike = (beats.label == "V") & (beats.confidence > 0.55) & (reading.at("noise", time_s) < 0.15)
    paced &= ~unlike
    judged &= ~paced & ~(unlike & (belief.argmax(axis=1) != 2))
    hidden = noisy & ~unseen
    label = np.where(
        judged, _LABELS[belief.argmax(axis=1)], np.where(hidden | paced, "Q", beats.label)
    )
    confidence = np.where(judged, belief.max(axis=1), np.where(hidden, 0, beats.confidence))
    conducted = (label == "N") | (label == "S")
    has_p = reading.follow_p_waves(time_s) & (fibrillating < 0.1)
    # Chaotic atrial ectopy looks like AF to the network. Only a strip is too short to know this
    # patient's own P wave better than it does.
    overruled = is_strip & (fibrillating >= 0.7)
    wide = beats.wide | (reading.at("bundle_branch_block", time_s) > 0.5)
    return replace(
        beats,
        label=label,
        confidence=np.where(paced, 1, confidence).astype(np.float32),
        paced=paced,
        wide=wide & conducted,
        p_wave=np.where(judged, (beats.p_wave | has_p) & ~overruled, beats.p_wave) & conducted,
    )


def _nearest(sorted_s: Floats, wanted_s: Floats) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
    """The index of the nearest time to each wanted one, and whether it is the same beat."""
    index = np.searchsorted((sorted_s[1:] + sorted_s[:-1]) / 2, wanted_s)
    return index, np.abs(np.append(sorted_s, np.inf)[index] - wanted_s) < _MATCH_S


def _stretches(reading: Reading, holds: NDArray[np.bool_], least: int) -> list[Episode]:
    edges = np.flatnonzero(np.diff(holds, prepend=False, append=False)).reshape(-1, 2)
    return [
        unusable_span("noisy", reading.start_s + start * FRAME_S, reading.start_s + stop * FRAME_S)
        for start, stop in edges.tolist()
        if stop - start >= least
    ]
