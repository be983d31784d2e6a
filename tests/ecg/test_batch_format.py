import struct
import zlib
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ecg.batch_format import Batch, State, decode, encode
from ecg.errors import InputError

# The example of docs/protocol.md. Devices in the field send this layout: never change it.
VERSION_1 = bytes.fromhex(
    "4e5a 01 00 07000000 02000000 e8030000 04000000 ec030000 6801 e803"
    "01 0100 02"
    "02 0600 14 05 8e0f a710"
    "03 0300 3c0f 50"
    "64276790"
)
PLAIN = Batch(boot=7, sequence=2, first=1000, span=4, sent_at=1004, fs=360)
counters = st.integers(0, 2**32 - 1)


def sealed(body):
    return body + struct.pack("<I", zlib.crc32(body))


def with_section(kind, content, batch=PLAIN):
    return sealed(encode(batch)[:-4] + struct.pack("<BH", kind, len(content)) + content)


def test_the_documented_version_1_batch_decodes_and_encodes_to_the_same_bytes():
    batch = decode(VERSION_1)
    assert (batch.boot, batch.sequence, batch.first, batch.span) == (7, 2, 1000, 4)
    assert (batch.fs, batch.units_per_mv, batch.state) == (360, 1000, State.MEASURED)
    assert batch.peaks.tolist() == [2]
    assert batch.samples.tolist() == [10, 7, 974, -70]
    assert (batch.battery_mv, batch.battery_percent) == (3900, 80)
    assert encode(batch) == VERSION_1


@given(st.lists(st.integers(-32768, 32767), min_size=1, max_size=400), counters, st.data())
def test_any_samples_and_peaks_survive_the_trip_also_across_a_wrap(samples, first, data):
    span = len(samples)
    peaks = sorted(data.draw(st.sets(st.integers(0, span - 1))))
    sent = replace(
        PLAIN,
        first=first,
        span=span,
        sent_at=(first + span) % 2**32,
        peaks=np.array(peaks, np.int64),
        samples=np.array(samples, np.int16),
        firmware="x 1.0",
    )
    got = decode(encode(sent))
    assert (got.samples.tolist(), got.peaks.tolist()) == (samples, peaks)
    assert (got.first, got.firmware, got.battery_mv) == (first, "x 1.0", None)


def test_an_optional_section_from_later_firmware_is_skipped():
    assert decode(with_section(200, b"anything")).span == 4


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"", "not a batch"),
        (b'{"peaks": []}', "not a batch"),
        (b"NZ\x02" + bytes(40), "version 1, not 2"),
        (VERSION_1[:20], "cut short"),
        (VERSION_1[:-1], "checksum"),
        (VERSION_1 + bytes(70_000), "at most 65536 bytes"),
        (encode(replace(PLAIN, state=9)), "state 9"),
        (encode(replace(PLAIN, fs=0)), "sampling rate"),
        (encode(replace(PLAIN, span=0)), "one sample to one day"),
        (encode(replace(PLAIN, sent_at=1003)), "ends after"),
        (encode(replace(PLAIN, sent_at=999)), "ends after"),
        (encode(replace(PLAIN, battery_percent=101)), "101%"),
        (encode(replace(PLAIN, firmware="a\nb")), "printable"),
        (with_section(1, b"\x04"), "outside"),
        (with_section(1, b"\x01\x00"), "twice"),
        (with_section(1, b"\x81"), "ends inside a number"),
        (with_section(1, b"\x81" * 9 + b"\x01"), "longer than 5 bytes"),
        (with_section(1, b"\x01", replace(PLAIN, state=State.LEAD_OFF)), "cannot have peaks"),
        (with_section(2, bytes(4), replace(PLAIN, state=State.LEAD_OFF)), "cannot have samples"),
        (with_section(2, bytes(3)), "spans 4 samples but holds 3"),
        (with_section(2, b"\x80\x80\x04" + bytes(3)), "16 bits"),
        (with_section(3, b"\x00"), "3 bytes"),
        (with_section(9, b""), "does not know section 9"),
        (sealed(VERSION_1[:-4] + b"\x01\x00\x00"), "appears twice"),
        (sealed(VERSION_1[:-5]), "runs past the end"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_malformed_batch_is_refused_with_its_cause(body, cause):
    with pytest.raises(InputError, match=cause):
        decode(body)


@settings(max_examples=300)
@given(st.integers(0, len(VERSION_1) - 4), st.integers(0, 4), st.binary(max_size=6))
def test_damage_under_a_valid_checksum_is_refused_or_gives_a_consistent_batch(at, cut, added):
    body = VERSION_1[:-4]
    with suppress(InputError):
        batch = decode(sealed(body[:at] + added + body[at + cut :]))
        assert batch.samples is None or len(batch.samples) == batch.span
        assert all(0 <= peak < batch.span for peak in batch.peaks)
