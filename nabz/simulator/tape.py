"""A recording as a device would have measured it: one lead, in whole numbers, at its rate."""

from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from ecg.batch_format import MAX_FS, MAX_PEAKS, MAX_SPAN_S, MIN_FS, State
from ecg.source import Source

DEFAULT_FS = 360
_UNITS_PER_MV = 1000
# An uncalibrated signal is scaled so that its start swings by this much.
_UNCALIBRATED_SWING = 2000


def natural_fs(source: Source) -> int:
    """The source's own rate if a batch can state it."""
    fs = source.waveform.fs if source.waveform else DEFAULT_FS
    return round(fs) if MIN_FS <= fs <= MAX_FS else DEFAULT_FS


class Tape:
    def __init__(self, source: Source, fs: int, lead: int = 0) -> None:
        self.fs = fs
        self.waveform = source.waveform
        self._lead = lead
        times_s = np.zeros(0) if source.beat_times_s is None else source.beat_times_s
        self.peaks = np.unique(np.rint(times_s[times_s >= 0] * fs).astype(np.int64))
        self.units_per_mv = 0
        self._gain, self._offset = float(_UNITS_PER_MV), 0.0
        if self.waveform:
            self.length = int(self.waveform.duration_s * fs + 1e-6)
            self.peaks = self.peaks[self.peaks < self.length]
            self._ratio = Fraction(fs / self.waveform.fs).limit_denominator(10_000)
            head = self.waveform.read(lead, 0, min(self.waveform.n_samples, 100_000))
            head = head[np.isfinite(head)]
            low, middle, high = np.percentile(head, [0.1, 50, 99.9]) if len(head) else (0, 0, 0)
            if not self.waveform.calibrated:
                self._gain, self._offset = _UNCALIBRATED_SWING / (high - low or 1), middle
            else:
                self.units_per_mv = _UNITS_PER_MV
                # An electrode offset of many millivolts would not fit in 16 bits.
                self._offset = middle if abs(middle) > 10 else 0.0
        else:
            # One more interval after the last beat, so that a loop keeps the rhythm.
            last_rr = int(np.diff(self.peaks[-2:]).sum()) or fs
            self.length = int(self.peaks[-1] + max(1, last_rr - self.peaks[0])) if len(self) else 0
        self._gaps = sorted(
            (
                round(gap.start_s * fs),
                round(gap.end_s * fs),
                State.LEAD_OFF if gap.evidence.get("reason") == "lead_off" else State.NOT_MEASURING,
            )
            for gap in source.gaps
        )

    def __len__(self) -> int:
        return len(self.peaks)

    def samples(self, start: int, stop: int) -> NDArray[np.float64]:
        """Samples in device units, with NaN where the source has none."""
        assert self.waveform
        n_samples = self.waveform.n_samples
        if self._ratio == 1:
            values = self.waveform.read(self._lead, start, min(stop, n_samples)).astype(np.float64)
            values = np.pad(values, (0, stop - start - len(values)), constant_values=np.nan)
        else:
            from scipy.signal import resample_poly

            # Whole resampling periods with a margin, so that neighbouring reads join exactly.
            up, down = self._ratio.numerator, self._ratio.denominator
            margin = 12 * max(1, -(-up // down))
            period = max(0, (start - margin) // up)
            end = min(n_samples, (stop + margin) * down // up + 1)
            window = self.waveform.read(self._lead, period * down, end).astype(np.float64)
            values = resample_poly(window - self._offset, up, down, padtype="edge") + self._offset
            values = values[start - period * up : stop - period * up]
        return np.clip(np.rint((values - self._offset) * self._gain), -32767, 32767)

    def stretch(
        self, start: int, stop: int
    ) -> tuple[int, State, NDArray[np.int64], NDArray[np.int16] | None]:
        """The longest stretch from `start` that one batch can hold: end, state, peaks, samples."""
        stop = min(stop, self.length, start + MAX_SPAN_S * self.fs)
        for gap_start, gap_stop, state in self._gaps:
            if gap_start <= start < gap_stop:
                return min(stop, gap_stop), state, self.peaks[:0], None
            if start < gap_start:
                stop = min(stop, gap_start)
        first = int(np.searchsorted(self.peaks, start))
        if first + MAX_PEAKS < len(self.peaks):
            stop = min(stop, int(self.peaks[first + MAX_PEAKS]))
        samples = None
        if self.waveform:
            values = self.samples(start, stop)
            missing = np.isnan(values)
            changes = np.flatnonzero(missing != missing[0])
            stop = start + int(changes[0]) if len(changes) else stop
            if missing[0]:
                return stop, State.NOT_MEASURING, self.peaks[:0], None
            samples = values[: stop - start].astype(np.int16)
        peaks = self.peaks[first : np.searchsorted(self.peaks, stop)] - start
        return stop, State.MEASURED, peaks, samples
