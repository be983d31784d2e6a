"""DICOM waveforms, through pydicom."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ecg.errors import InputError
from ecg.readers import cells, channels, limits, people
from ecg.readers.channels import NotARecordingError
from ecg.readers.lazy import from_leads
from ecg.readers.reading import Reading
from ecg.source import Source

_TYPES = {"SB": "i1", "UB": "u1", "SS": "i2", "US": "u2", "SL": "i4", "UL": "u4"}


def looks_like_dicom(head: bytes) -> bool:
    return head[128:132] == b"DICM" or re.match(rb"\x08\0[\0\x05\x08\x12\x16]\0", head) is not None


def read(path: Path, reading: Reading) -> Source:
    import pydicom

    limits.check_fits_memory(path)
    try:
        with warnings.catch_warnings(action="ignore"):
            return _source(pydicom.dcmread(path, force=True, stop_before_pixels=True), reading)
    except InputError:
        raise
    # pydicom decodes a field when it is asked for, and answers damage with errors of every kind.
    except Exception as error:
        raise InputError("The DICOM file is truncated or damaged.") from error


def _source(data: Any, reading: Reading) -> Source:
    if not data.get("WaveformSequence"):
        raise NotARecordingError(
            "The DICOM file holds a picture or a PDF, and no waveform: export the ECG as a "
            "DICOM waveform."
        )
    group = _rhythm(list(data.WaveformSequence), reading)
    if (kind := _TYPES.get(group.WaveformSampleInterpretation)) is None:
        raise InputError("The DICOM waveform is sound, or is stored in an unusual way.")
    kind = (">" if data.original_encoding[1] is False else "<") + kind
    shape = int(group.NumberOfWaveformSamples), int(group.NumberOfWaveformChannels)
    limits.check_channels(shape[1])
    counts = np.frombuffer(group.WaveformData, kind, shape[0] * shape[1]).reshape(shape)
    padding = np.frombuffer(group.get("WaveformPaddingValue") or b"", kind)[:1]

    described = list(group.ChannelDefinitionSequence)
    names = channels.distinct([_name(channel) for channel in described])
    leads, calibrated = {}, True
    for name, channel, column in zip(names, described, counts.T, strict=True):
        units = channel.get("ChannelSensitivityUnitsSequence")
        per_unit = channels.millivolts_per(units[0].CodeValue) if units else None
        step = float(channel.get("ChannelSensitivity") or 1)
        step *= float(channel.get("ChannelSensitivityCorrectionFactor") or 1)
        values = (column * step + float(channel.get("ChannelBaseline") or 0)) * (per_unit or 1)
        leads[name] = np.where(np.isin(column, padding), np.nan, values)
        calibrated &= bool(per_unit) or channels.is_other(name)

    zone = data.get("TimezoneOffsetFromUTC") or ""
    dated = f"{data.get('ContentDate') or ''}{data.get('ContentTime') or ''}"
    acquired = str(data.get("AcquisitionDateTime") or dated)
    family, *given = str(data.get("PatientName") or "").partition("=")[0].split("^")
    return Source(
        from_leads(leads, float(group.SamplingFrequency), calibrated, reading),
        started_at=cells.compact_moment(acquired + zone * (not re.search("[-+]", acquired))),
        format="DICOM",
        person=people.person(
            " ".join([*given[:2], family]), data.get("PatientBirthDate"), data.get("PatientID")
        ),
    )


def _rhythm(groups: list[Any], reading: Reading) -> Any:
    """A cart stores its median beat, which is no recording, beside the rhythm."""
    recorded = [
        group
        for group in groups
        if not re.search("MEDIAN|REPRES|AVERAGE", str(group.get("MultiplexGroupLabel")).upper())
    ]
    if not recorded:
        raise NotARecordingError("The DICOM file holds only a median beat, and no rhythm.")
    recorded = [g for g in recorded if g.get("WaveformOriginality") != "DERIVED"] or recorded
    names = [str(group.get("MultiplexGroupLabel") or "") for group in recorded]
    return recorded[reading.choose("recording", names)]


def _name(channel: Any) -> str:
    sources = channel.get("ChannelSourceSequence")
    meaning = str(sources[0].get("CodeMeaning") or "") if sources else ""
    return channels.lead_name(meaning or str(channel.get("ChannelLabel") or ""))
