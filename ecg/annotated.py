"""A WFDB record with its reference labels."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ecg.readers import wfdb_annotations, wfdb_header, wfdb_record
from ecg.readers.reading import Choices, Reading
from ecg.results import Beats, Episode
from ecg.source import ArrayWaveform, Waveform

_SYMBOLS = {"N": "NLRBej", "S": "AaJSn", "V": "VEr", "F": "F", "Q": "/fQ"}
AAMI_CLASS = {symbol: label for label, symbols in _SYMBOLS.items() for symbol in symbols}


@dataclass(frozen=True)
class Record:
    """One WFDB record. Its signal and labels are read on first use."""

    path: Path
    annotator: str = "atr"

    @property
    def name(self) -> str:
        return self.path.name

    @cached_property
    def _header(self) -> wfdb_header.Header:
        return wfdb_header.parse(Path(f"{self.path}.hea"))

    @cached_property
    def _annotations(self) -> wfdb_annotations.Annotations:
        return wfdb_annotations.read(Path(f"{self.path}.{self.annotator}"))

    @property
    def _fs(self) -> float:
        # The specification's rate for a header that states none.
        return self._header.frame_rate or 250.0

    @cached_property
    def _time_s(self) -> NDArray[np.float64]:
        return self._annotations.sample / (self._annotations.fs or self._fs)

    @cached_property
    def _is_beat(self) -> NDArray[np.bool_]:
        return np.isin(self._annotations.symbol, list(AAMI_CLASS))

    @property
    def duration_s(self) -> float:
        """The header's length, or up to the last label where the header gives none."""
        if self._header.n_frames:
            return self._header.n_frames / self._fs
        return float(self._time_s[-1])

    @cached_property
    def waveform(self) -> Waveform:
        stored = wfdb_record.read(Path(f"{self.path}.hea"), Reading(Choices(self._fs))).waveform
        assert stored
        leads = [stored.read(lead, 0, stored.n_samples) for lead in range(len(stored.leads))]
        return ArrayWaveform(np.array(leads), stored.fs, stored.leads)

    @cached_property
    def symbols(self) -> NDArray[np.str_]:
        """The database's own symbol for each of `beats`."""
        return np.array(self._annotations.symbol, dtype="U1")[self._is_beat]

    @cached_property
    def beats(self) -> Beats:
        """The reference beats in AAMI classes."""
        beats = Beats.of(self._time_s[self._is_beat], [AAMI_CLASS[s] for s in self.symbols])
        beats.paced[:] = np.isin(self.symbols, ["/", "f"])
        beats.wide[:] = np.isin(self.symbols, ["L", "R", "B"])
        return beats

    @cached_property
    def rhythms(self) -> list[Episode]:
        """Reference rhythms under the database's own names, such as `N`, `AFIB` and `VT`."""
        changes = [
            (float(time_s), note.rstrip("\0 ")[1:])
            for time_s, note in zip(self._time_s, self._annotations.aux_note, strict=True)
            if note.startswith("(")
        ]
        ends_s = [time_s for time_s, _ in changes[1:]] + [self.duration_s]
        return [
            Episode(kind, start_s, max(start_s, end_s))
            for (start_s, kind), end_s in zip(changes, ends_s, strict=False)
        ]

    @cached_property
    def waves(self) -> dict[str, NDArray[np.float64]]:
        """Rows of (start_s, peak_s, end_s) for `p`, `qrs` and `t`. NaN for an unmarked boundary."""
        symbols, time_s = ["", *self._annotations.symbol, ""], np.pad(self._time_s, 1)
        rows: dict[str, list[tuple[float, float, float]]] = {"p": [], "qrs": [], "t": []}
        for i, symbol in enumerate(symbols):
            if (name := "qrs" if symbol in AAMI_CLASS else symbol) in rows:
                start_s = time_s[i - 1] if symbols[i - 1] == "(" else np.nan
                end_s = time_s[i + 1] if symbols[i + 1] == ")" else np.nan
                rows[name].append((start_s, time_s[i], end_s))
        return {name: np.array(found).reshape(-1, 3) for name, found in rows.items()}

    @cached_property
    def unscored(self) -> list[Episode]:
        """Ventricular flutter between `[` and `]`, where beats are not scored."""
        spans, start_s = [], None
        for time_s, symbol in zip(self._time_s, self._annotations.symbol, strict=True):
            if symbol == "[" and start_s is None:
                start_s = float(time_s)
            elif symbol == "]" and start_s is not None:
                spans.append(Episode("vf", start_s, float(time_s)))
                start_s = None
        if start_s is not None:
            spans.append(Episode("vf", start_s, self.duration_s))
        return spans

    @cached_property
    def noisy(self) -> list[Episode]:
        """Where the database marks both leads as noisy, and labels no beats."""
        marks = np.array(self._annotations.symbol) == "~"
        edges_s = np.append(self._time_s[marks], self.duration_s)
        both = np.flatnonzero(self._annotations.subtype[marks] & 3 == 3)
        return [Episode("noise", float(edges_s[i]), float(edges_s[i + 1])) for i in both]
