"""Labelling beats as they arrive. A pass reads a bounded past, whatever the recording's age."""

import logging
import time
import uuid
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from sqlalchemy import text
from sqlalchemy.exc import OperationalError
from sqlalchemy.orm.attributes import instance_state

from ecg.results import Beats, Episode
from ecg.rhythm import LIVE_CONTEXT_S, Limits
from ecg.rhythm.af import without_early_beats
from ecg.rhythm.lethal import under_lethal
from ecg.summary import current_hr, current_hr_at
from ecg.waves.reading import WINDOW_S
from models.base import now
from models.beats import MINUTE_S
from models.db.across_clinics import across
from models.db.connections import TenantSession, tenant
from models.episode import StoredEpisode
from services import alerting, enqueue
from services.episodes import reconcile
from services.minutes import MinuteRow, minute_rows, write_minutes, write_quarters
from services.overlay import Overlay, load_overlays
from services.results import lock_recording, with_notices
from workers import full
from workers.live import turns, waveform
from workers.live.cursor import move_on, save_cursors
from workers.live.fast_path import append_beats, calm_tail, can_append
from workers.live.step import Step, Window
from workers.live.timing import label_peaks
from workers.live.turns import Owed
from workers.live.windows import RELABEL_BEFORE_LATE_S, attach, lock_windows, remember

log = logging.getLogger(__name__)

MOST_PER_PASS = 400
PILED_UP_S = 0.1
# Then the queue's other tasks get their turn.
LONGEST_TASK_S = 1.0

# This process's last pass over all clinics, by the wall clock and by the monotonic one.
_began_at = _ended_at = 0.0


def advance_all(enqueued_at: float) -> None:
    """Passes over whatever is owed in any clinic, which may be nothing.

    A pass has a fixed cost, so a worker that falls behind makes larger passes and catches up.
    """
    global _began_at, _ended_at
    # The last pass has seen this message's data. Two machines' clocks may differ, so that is
    # believed only of messages that have piled up during it.
    if enqueued_at < _began_at and time.monotonic() < _ended_at + PILED_UP_S:
        return
    until = time.monotonic() + LONGEST_TASK_S
    has_more = True
    while has_more and time.monotonic() < until:
        _began_at = time.time()
        has_more = _one_pass(None)
    if has_more:
        enqueue.live_pass()
    _ended_at = time.monotonic()


def advance(clinic_id: int, recording_ids: list[str]) -> None:
    """All that one clinic is owed, these recordings included. Earlier releases queue this task."""
    while _one_pass([clinic_id]):
        pass


def _one_pass(clinic_ids: list[int] | None) -> bool:
    """Whether it got on and has left more to do."""
    try:
        with across(clinic_ids) as session:
            owed = turns.owed_recordings(session)
        chosen = turns.in_turn(owed)
        taken = _try(chosen) if chosen else []
    except OperationalError:
        log.warning("The database is away; the sweep will ask again")
        return False
    is_full = len(taken) == MOST_PER_PASS or len(chosen) < len(owed)
    return bool(taken) and is_full or any(window.behind for window in taken)


def _try(owed: Sequence[Owed]) -> list[Window]:
    try:
        with across(one.clinic_id for one in owed) as session:
            return _advance(session, [one.recording_id for one in owed])
    except OperationalError:
        raise
    except Exception as error:
        if half := len(owed) // 2:
            # Find the one at fault, and let the others go on.
            return _try(owed[:half]) + _try(owed[half:])
        log.exception("Live analysis of recording %s failed", owed[0].recording_id)
        with tenant(owed[0].clinic_id) as session:
            if recording := lock_recording(session, owed[0].recording_id):
                recording.status, recording.error = "failed", full.cause(error)
                recording.requested_at = now()
                session.announce(recording.patient_id)
        return []


def _advance(session: TenantSession, recording_ids: list[uuid.UUID]) -> list[Window]:
    if not (windows := lock_windows(session, recording_ids, MOST_PER_PASS)):
        return []
    feeds = waveform.load_feeds(session, windows)
    overlays = load_overlays(session, [w.recording for w in windows], live=True)
    limits = alerting.limits_for(session, [w.recording.patient_id for w in windows])
    timed = label_peaks([w for w in windows if w.recording.timing_only])
    rows: list[MinuteRow] = []
    changes, calm, appended, new_minutes = [], [], [], {}
    for window in windows:
        recording, overlay = window.recording, overlays[window.recording.id]
        step = _step(window, feeds.get(recording.id), timed.get(recording.id))
        own_limits = limits[recording.patient_id]
        appends = _is_uncorrected(window, overlay) and can_append(window, step)
        if appends and (tail_s := calm_tail(window, step, own_limits)):
            appended.append((window, step.labelled))
            calm.append(window)
            move_on(window, step, current_hr_at(np.array(tail_s), lossy=recording.lossy))
            continue
        attach(session, window)
        judged = _judge(overlay, window, step, own_limits)
        if judged.changed:
            changes.append((recording, judged.changed))
        if appends and judged.relabelled_s == np.inf:
            appended.append((window, judged.beats[len(window.beats) :]))
            continue
        from_s = window.cursor_s
        if step.end_s // MINUTE_S != from_s // MINUTE_S or window.ended:
            # AF is recognised some time after it began, so look back once a minute.
            new_minutes[recording.id] = from_s = from_s - 2 * MINUTE_S
        from_s = min(from_s, judged.relabelled_s)
        rows += minute_rows(recording, judged.beats, judged.automatic, judged.episodes, from_s)
    waveform.save_feeds(session, list(feeds.values()))
    remember(session, calm, save_cursors(session, windows))
    write_minutes(session, rows)
    append_beats(session, appended)
    write_quarters(session, new_minutes)
    session.add_all(w.recording for w in calm if instance_state(w.recording).modified)
    session.flush()
    for recording, changed in changes:
        if alerting.may_alert(changed):
            with session.within(recording.clinic_id):
                alerting.episodes_changed(session, recording, changed, live=True)
    if not changes:
        # A crash would only make these beats owed again, so labels need not wait for the disk.
        session.execute(text("SET LOCAL synchronous_commit = off"))
    session.announce(*(window.recording.patient_id for window in windows))
    return windows


def _step(window: Window, feed: waveform.Feed | None, timed: Step | None) -> Step:
    if timed is None:
        assert feed is not None
        return waveform.label_waveform(feed)
    return timed if feed is None else waveform.with_gaps(feed, timed)


class _Judged(NamedTuple):
    beats: Beats
    # The model's own, where a correction bears on them.
    automatic: Beats | None
    episodes: list[Episode]
    changed: list[StoredEpisode]
    # From where stored beats have new labels. Infinite if none has.
    relabelled_s: float


def _judge(overlay: Overlay, window: Window, step: Step, limits: Limits) -> _Judged:
    """Find the window's rhythms, store them and move the recording on."""
    recording = window.recording
    uncorrected = _is_uncorrected(window, overlay)
    relabelled_s = _put_right(window, step.spans)
    new = overlay.new_beats(window.beats, Beats.join(step.labelled, step.provisional))
    heard = Beats.join(window.beats, new)
    beats = heard[~np.isin(heard.time_s, step.provisional.time_s)]
    automatic = None if uncorrected else Beats.join(window.automatic, step.labelled)
    found = overlay.episodes(heard, step.spans, limits=limits, end_s=step.end_s)
    if recording.timing_only and window.classifier == "default":
        # AF is known only some time after it began. A doctor's own labels are left as they are.
        calmed = without_early_beats(beats, found)
        if (changed_at := (calmed.label != beats.label) & (beats.confidence < 1)).any():
            if (first_s := float(beats.time_s[changed_at][0])) <= window.cursor_s:
                relabelled_s = min(relabelled_s, max(first_s, window.cursor_s - LIVE_CONTEXT_S / 2))
            beats = replace(beats, label=np.where(changed_at, "N", beats.label))
        automatic = automatic and without_early_beats(automatic, found)
    trusted_from_s = window.cursor_s - LIVE_CONTEXT_S / 2
    listed = with_notices(found, step.notices)
    changed = reconcile(overlay.session, recording.id, window.episodes, listed, trusted_from_s)
    for row in changed:
        row.clinic_id = recording.clinic_id
    move_on(window, step, current_hr(heard, found, lossy=recording.lossy))
    return _Judged(beats, automatic, found, changed, relabelled_s)


def _put_right(window: Window, spans: list[Episode]) -> float:
    """Relabels the stored beats that turn out to lie in VT or VF. Returns the first one's time."""
    # Older ones have been put right already, and a doctor may have corrected them since.
    from_s = window.recording.end_s - WINDOW_S - RELABEL_BEFORE_LATE_S
    lethal = [span for span in spans if span.kind in ("vf", "vt") and span.end_s > from_s]
    lethal = [replace(span, start_s=max(span.start_s, from_s)) for span in lethal]
    automatic = under_lethal(window.automatic, lethal) if lethal else window.automatic
    if automatic is window.automatic:
        return np.inf
    window.beats, window.automatic = under_lethal(window.beats, lethal), automatic
    return min(span.start_s for span in lethal)


def _is_uncorrected(window: Window, overlay: Overlay) -> bool:
    return not (window.corrected or overlay.own or overlay.lessons)
