"""PhysioNet records with their reference labels."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ecg.errors import InputError
from ecg.readers import wfdb_annotations, wfdb_header, wfdb_record
from ecg.results import Beats, Episode
from ecg.source import ArrayWaveform, Waveform

# The inter-patient split of de Chazal et al. (2004). It leaves out the four paced records.
DS1 = tuple(map(str, (101, 106, 108, 109, 112, 114, 115, 116, 118, 119, 122,
                      124, 201, 203, 205, 207, 208, 209, 215, 220, 223, 230)))  # fmt: skip
DS2 = tuple(map(str, (100, 103, 105, 111, 113, 117, 121, 123, 200, 202, 210,
                      212, 213, 214, 219, 221, 222, 228, 231, 232, 233, 234)))  # fmt: skip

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
        stored = wfdb_record.read(Path(f"{self.path}.hea"), self._fs).waveform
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


def record_names(data_dir: Path, database: str) -> list[str]:
    """The records of a database, sorted."""
    names = sorted(header.stem for header in (data_dir / database).glob("*.hea"))
    if not names:
        raise InputError(f"No WFDB records in {data_dir / database}")
    return names


def load(data_dir: Path, database: str, name: str, annotator: str = "atr") -> Record:
    if not (data_dir / database / f"{name}.hea").is_file():
        raise InputError(f"No record {name} in {data_dir / database}")
    return Record(data_dir / database / name, annotator)


def with_noise(
    data_dir: Path, record: Record, noise: str, snr_db: float, offset_s: float = 0.0
) -> Waveform:
    """The record with `nstdb` noise (`em`, `ma` or `bw`) over the whole of every lead.

    A lead's signal power is (median QRS peak-to-peak)^2 / 8 and the noise's power is its variance.
    Each lead gets its own noise channel, starting `offset_s` into it.
    """
    clean, source = record.waveform, load(data_dir, "nstdb", noise).waveform
    half = round(0.05 * clean.fs)
    centres = np.round(record.beats.time_s * clean.fs).astype(int)
    windows = np.clip(centres[:, None] + np.arange(-half, half + 1), 0, clean.n_samples - 1)
    at = (np.arange(clean.n_samples) / clean.fs + offset_s) * source.fs % source.n_samples
    mixed = []
    for lead in range(len(clean.leads)):
        signal = clean.read(lead, 0, clean.n_samples)
        channel = source.read(lead % len(source.leads), 0, source.n_samples)
        added = np.interp(at, np.arange(source.n_samples), channel)
        power = np.nanmedian(np.ptp(signal[windows], axis=1)) ** 2 / 8
        gain = np.sqrt(power / 10 ** (snr_db / 10) / added.var())
        mixed.append(signal + gain * (added - added.mean()))
    return ArrayWaveform(np.array(mixed), clean.fs, clean.leads)
