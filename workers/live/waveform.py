"""The live pass over batch recordings: new chunks in, labelled beats and spans out."""

import logging
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from sqlalchemy import text

from ecg.analysis import model_version
from ecg.batch_format import State
from ecg.bridging import DEVICE_MATCH_S
from ecg.live_analysis import LiveAnalysis
from ecg.results import Beats, Episode
from ecg.rhythm.lethal import under_lethal
from ecg.rhythm.wave_spans import merge_sightings
from ecg.spans import merge_spans
from models.chunks import LEAD, Chunk, assemble, gaps_of, keeps_beats
from models.db.connections import TenantSession
from models.db.many_rows import ManyRows
from models.recording import Recording
from services.results import signal_spans
from workers.live.chunk_upkeep import keep_up
from workers.live.memory import Memory
from workers.live.step import Step, Window
from workers.live.turns import BACKLOG_S

log = logging.getLogger(__name__)

# A pass is shared with other recordings, so a long backlog takes several.
CHUNKS_PER_PASS = 120
# How much signal is read again when the saved state is gone.
WARM_UP_S = 60
# Spans found again while the state is rebuilt are news only this near the cursor.
_NEWS_S = 16
_FEED_AT_ONCE_S = 60
# A worker that has had a recording this many times in a row saves its state only this often.
# Whoever loads an older state reads the samples since then again, with the same result.
OWN_AFTER_PASSES, SAVE_EVERY_S = 5, 10
# Less than lies between two beats that are given out one after the other.
_SAME_BEAT_S = 0.15

_LOAD_STATES = text(
    "SELECT recording_id, next_sample, state FROM live_states "
    "WHERE recording_id = ANY(CAST(:ids AS uuid[]))"
)
_LOAD_CHUNKS = text(f"""
    SELECT w.id, c.*
    FROM unnest(CAST(:ids AS uuid[]), CAST(:starts AS int8[]),
        CAST(:stops AS int8[])) AS w(id, start, stop),
    LATERAL ((
        SELECT {", ".join(Chunk._fields)} FROM chunks
        WHERE recording_id = w.id AND first_sample < w.start AND first_sample >= (
            SELECT coalesce(max(first_sample), 0) FROM chunks
            WHERE recording_id = w.id AND first_sample <= w.start)
    ) UNION ALL (
        SELECT {", ".join(Chunk._fields)} FROM chunks
        WHERE recording_id = w.id AND first_sample >= w.start AND first_sample < w.stop
        ORDER BY first_sample LIMIT {CHUNKS_PER_PASS}
    )) c
""")
_STATES = ManyRows(clinic_id="int", recording_id="uuid", next_sample="int8", state="bytea")
_SAVE_STATES = text(f"""
    INSERT INTO live_states (clinic_id, recording_id, next_sample, state)
    SELECT * FROM {_STATES.sql} new
    ON CONFLICT (recording_id)
    DO UPDATE SET next_sample = excluded.next_sample, state = excluded.state
""")
_FORGET_STATES = text("DELETE FROM live_states WHERE recording_id = ANY(CAST(:ids AS uuid[]))")


@dataclass
class Feed:
    """A batch recording's samples `start:stop`, which this pass analyses."""

    window: Window
    analysis: LiveAnalysis | None
    start: int
    stop: int = 0
    # In order, from the one that holds `start` on.
    chunks: Sequence[Chunk] = ()
    # The state to store, if any, and where the stored one stands.
    saved: bytes = b""
    saved_at: int = 0
    passes_in_a_row: int = 1

    @property
    def new_chunks(self) -> list[Chunk]:
        return [chunk for chunk in self.chunks if chunk.end_sample > self.start]


class _Progress(NamedTuple):
    end_s: float
    analysed_to_s: float
    analysed_revision: int

    @classmethod
    def of(cls, recording: Recording) -> "_Progress":
        return cls(recording.end_s, recording.analysed_to_s, recording.analysed_revision)


# Each feed as a pass left it. It is current while nobody else has moved the recording on.
memory: Memory[tuple[_Progress, Feed]] = Memory()


def load_feeds(session: TenantSession, windows: Sequence[Window]) -> dict[uuid.UUID, Feed]:
    """The feeds of the batch recordings among the windows."""
    mine = {w.recording.id: w for w in windows if w.recording.kind == "batch"}
    if not mine:
        return {}
    feeds = {}
    for id_, window in mine.items():
        if (kept := memory.take(id_)) and kept[0] == _Progress.of(window.recording):
            last = kept[1]
            feeds[id_] = feed = Feed(window, last.analysis, last.stop, saved_at=last.saved_at)
            feed.passes_in_a_row += last.passes_in_a_row
    if others := [id_ for id_ in mine if id_ not in feeds]:
        feeds |= _load_states(session, [mine[id_] for id_ in others])
    feeds |= {id_: _without_state(window) for id_, window in mine.items() if id_ not in feeds}
    _load_chunks(session, list(feeds.values()))
    for id_, feed in feeds.items():
        recording = feed.window.recording
        if recording.timing_only and (first := next((c for c in feed.chunks if c.samples), None)):
            recording.leads, recording.lead = [LEAD], LEAD
            recording.calibrated = first.units_per_mv > 0
            feeds[id_] = feed = _without_state(feed.window)
            _load_chunks(session, [feed])
        window = feed.window
        if feed.stop < window.stream.last_sample:
            window.behind, window.ended = True, False
        window.peaks_s = window.peaks_s[window.peaks_s < feed.stop / window.stream.fs]
    return feeds


def _load_states(session: TenantSession, windows: Sequence[Window]) -> dict[uuid.UUID, Feed]:
    by_id, feeds = {window.recording.id: window for window in windows}, {}
    for id_, next_sample, state in session.execute(_LOAD_STATES, {"ids": list(by_id)}):
        try:
            analysis = LiveAnalysis.from_bytes(state)
        except ValueError:
            log.info("The live state of recording %s is another version's", id_)
            continue
        if (labelled_s := by_id[id_].recording.analysed_to_s) >= 0:
            analysis.known_to_s = max(analysis.known_to_s, labelled_s + _SAME_BEAT_S)
        feeds[id_] = Feed(by_id[id_], analysis, next_sample)
    return feeds


def _without_state(window: Window) -> Feed:
    fs = window.stream.fs
    if window.recording.timing_only:
        return Feed(window, None, round(window.recording.end_s * fs))
    start = max(0, round((window.cursor_s - WARM_UP_S) * fs))
    analysis = LiveAnalysis(fs, start)
    analysis.was_flushed = window.cursor_s >= 0
    return Feed(window, analysis, start)


def _load_chunks(session: TenantSession, feeds: Sequence[Feed]) -> None:
    # No further than the stream had come before the window's peaks were read.
    wanted = {
        "ids": [feed.window.recording.id for feed in feeds],
        "starts": [feed.start for feed in feeds],
        "stops": [feed.window.stream.last_sample for feed in feeds],
    }
    chunks: dict[uuid.UUID, list[Chunk]] = {feed.window.recording.id: [] for feed in feeds}
    for id_, *row in session.execute(_LOAD_CHUNKS, wanted):
        chunks[id_].append(Chunk(*row))
    for feed in feeds:
        feed.chunks = _one_turn(sorted(chunks[feed.window.recording.id]), feed)
        feed.stop = max([feed.start, *(chunk.end_sample for chunk in feed.chunks)])


def _one_turn(chunks: list[Chunk], feed: Feed) -> list[Chunk]:
    """As many chunks as it takes to have `BACKLOG_S` of samples that no pass has seen."""
    fs = feed.window.stream.fs
    seen_to, new = max(feed.start, feed.window.recording.end_s * fs), 0.0
    for count, chunk in enumerate(chunks):
        if new >= BACKLOG_S * fs:
            return chunks[:count]
        if chunk.samples:
            new += max(chunk.end_sample - max(chunk.first_sample, seen_to), 0)
    return chunks


def save_feeds(session: TenantSession, feeds: Sequence[Feed]) -> None:
    states = [
        (feed.window.recording.clinic_id, feed.window.recording.id, feed.stop, feed.saved)
        for feed in feeds
        if feed.saved
    ]
    if states:
        session.execute(_SAVE_STATES, _STATES.parameters(states))
    if closed := [f.window.recording.id for f in feeds if f.analysis and _is_over(f.window)]:
        session.execute(_FORGET_STATES, {"ids": closed})
    going_on = [feed for feed in feeds if feed.analysis and not feed.window.ended]
    memory.keep_after_commit(
        session, {f.window.recording.id: (_Progress.of(f.window.recording), f) for f in going_on}
    )
    for feed in feeds:
        keep_up(session, feed.window.recording, feed.start, feed.stop)


def with_gaps(feed: Feed, timed: Step) -> Step:
    """A step over the device's peaks alone, completed by what its batches declare."""
    spans, notices = _spans(feed, [])
    return replace(timed, spans=spans, notices=notices, end_s=feed.stop / feed.window.stream.fs)


def label_waveform(feed: Feed) -> Step:
    window, analysis = feed.window, feed.analysis
    assert analysis is not None
    if analysis.was_flushed:
        analysis.was_flushed, analysis.known_to_s = False, window.cursor_s + DEVICE_MATCH_S
    _feed(analysis, feed)
    # An idle session may go on, and a flushed analysis cannot: the state is from before the flush.
    analysis.was_flushed = window.ended
    if not _is_over(window) and _must_save(feed):
        feed.saved, feed.saved_at = analysis.to_bytes(), feed.stop
    if window.ended:
        analysis.flush()
    found = analysis.take()
    news = [span for span in found.spans if span.end_s > window.cursor_s - _NEWS_S]
    spans, notices = _spans(feed, news)
    waiting_s = analysis.waiting_s
    beats, waiting = (under_lethal(b, spans) for b in (found.labelled, Beats.of(waiting_s)))
    window.note(model_version=model_version("default", "default", has_waveform=True))
    # A silence counts as a pause only as far as the detector has made up its mind.
    end_s = feed.stop / analysis.fs if window.ended else analysis.settled_s
    return Step(beats, waiting, spans, max([end_s, *waiting_s]), notices)


def _is_over(window: Window) -> bool:
    return window.ended and window.stream.closed


def _must_save(feed: Feed) -> bool:
    """Only plain samples are left to be read again: a hole may have been filled by then."""
    measured = sum(
        c.end_sample - max(c.first_sample, feed.start) for c in feed.new_chunks if c.samples
    )
    return (
        feed.window.ended
        or feed.passes_in_a_row < OWN_AFTER_PASSES
        or feed.stop - feed.saved_at >= SAVE_EVERY_S * feed.window.stream.fs
        or measured < feed.stop - feed.start
    )


def _feed(analysis: LiveAnalysis, feed: Feed) -> None:
    fs, at = analysis.fs, feed.start
    peaks = np.rint(feed.window.peaks_s * fs)
    for run in _runs(feed.new_chunks, round(_FEED_AT_ONCE_S * fs)):
        first, end = max(run[0].first_sample, at), run[-1].end_sample
        if first > at:
            analysis.skip(first - at)
        peaks_s = peaks[(peaks >= first) & (peaks < end)] / fs
        if run[0].samples:
            analysis.push(assemble(run, first, end), peaks_s)
        elif State(run[0].state).has_every_peak:
            analysis.bridge(end - first, peaks_s)
        else:
            analysis.skip(end - first)
        at = end


def _runs(chunks: Sequence[Chunk], longest: float = np.inf) -> list[list[Chunk]]:
    """Adjoining chunks that have samples, grouped. Any other chunk stands alone."""
    runs: list[list[Chunk]] = []
    for chunk in chunks:
        last = runs[-1] if runs else None
        adjoins = last and last[-1].samples and last[-1].end_sample == chunk.first_sample
        if (
            last
            and adjoins
            and chunk.samples
            and chunk.end_sample - last[0].first_sample <= longest
        ):
            last.append(chunk)
        else:
            runs.append([chunk])
    return runs


def _spans(feed: Feed, found: list[Episode]) -> tuple[list[Episode], list[Episode]]:
    """The window's spans with the new ones joined on: those that hide the rhythm, and the rest."""
    stored = [row.episode for row in feed.window.episodes]
    new = [*found, *gaps_of(feed.new_chunks, feed.window.stream.fs, feed.start)]
    return merge_sightings(signal_spans(stored + new)), merge_spans(
        filter(keeps_beats, stored + new)
    )
