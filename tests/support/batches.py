"""A batch device for tests that need no running server."""

import numpy as np

from ecg.batch_format import Batch, State, encode
from models.beats import load_beats
from models.episode import load_episodes
from workers import live

FS = 360


class Sensor:
    """Plays a waveform in millivolts, whose R peaks are at `peaks_s`, to the cast's clinic."""

    def __init__(self, cast, signal_mv, peaks_s, boot=1, counter=0):
        self.cast, self.boot, self.counter = cast, boot, counter
        self.client = cast.app.test_client()
        self.samples = np.rint(np.asarray(signal_mv) * 1000).astype(np.int16)
        self.peaks = np.rint(np.asarray(peaks_s) * FS).astype(np.int64)
        self.at = self.sequence = 0

    @classmethod
    def of(cls, cast, waveform, beats, **more):
        return cls(cast, waveform.read(0, 0, waveform.n_samples), beats.time_s, **more)

    def batch(self, seconds, state=State.MEASURED, samples=True, late_s=0, **fields):
        """The next batch. It leaves the device `late_s` after its last sample."""
        start, stop = self.at, self.at + round(seconds * FS)
        peaks = self.peaks[(self.peaks >= start) & (self.peaks < stop)] - start
        self.at, self.sequence = stop, self.sequence + 1
        return Batch(
            boot=self.boot,
            sequence=self.sequence - 1,
            first=(self.counter + start) % 2**32,
            span=stop - start,
            sent_at=(self.counter + stop + round(late_s * FS)) % 2**32,
            fs=FS,
            state=state,
            peaks=peaks if state.has_every_peak else peaks[:0],
            samples=self.samples[start:stop] if samples and state is State.MEASURED else None,
            units_per_mv=1000,
            **fields,
        )

    def post(self, batch):
        body = batch if isinstance(batch, bytes) else encode(batch)
        return self.client.post(f"/d/{self.cast.key}/batch", data=body)

    def send(self, seconds, *arguments, each_s=None, analyse=False, **fields):
        """With `analyse`, a live pass follows each batch."""
        for _ in range(round(seconds / (each_s or seconds))):
            batch = self.batch(each_s or seconds, *arguments, **fields)
            response = self.post(batch)
            assert (response.status_code, response.text) == (200, f"OK {batch.sequence}")
            if analyse:
                self.analyse_live()

    def analyse_live(self):
        live.advance(self.cast.clinic.id, [str(r.id) for r in self.cast.recordings()])

    def finish(self):
        """Falls silent, so that the session ends and is analysed in full."""
        self.cast.let_pass(100)
        self.cast.work()

    def results(self, index=-1):
        """The recording, its beats and its episodes."""
        recording = self.cast.recordings()[index]
        with self.cast.session() as session:
            episodes = [row.episode for row in load_episodes(session, recording.id)]
            return recording, load_beats(session, recording.id), episodes
