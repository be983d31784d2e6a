"""Whatever happens to a file, the answer is a usable recording or one line that says why not."""

import gzip
import io
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecg.errors import InputError
from ecg.readers import read
from tests.ecg.readers import devices

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

TOKENS = [
    *(b"", b"\n", b"\0", b"-", b",", b";", b'"', b" ", b"#", b"!", b":", b"0", b"nan", b"1e308"),
    *(b"-1", b"9" * 12, b"9" * 400, b"\xff\xfe", b"../", b"{", b"\xff" * 4, b"\n\n7\n"),
]
# Where, how many bytes go, and what takes their place. Headers are hit most often.
EDITS = st.lists(
    st.tuples(
        st.integers(0, 100) | st.integers(0, 1000) | st.integers(0, 20_000),
        st.sampled_from([None, None, 0, 1, 5, 10**6]),
        st.sampled_from(TOKENS) | st.binary(max_size=8),
    ),
    min_size=1,
    max_size=4,
)
TEXTS = {
    "csv": devices.csv,
    "rr": devices.rr_list,
    "apple": devices.apple_watch,
    "polar ecg": devices.polar_ecg,
    "polar rr": devices.polar_rr,
    "opensignals": devices.opensignals,
    "serial": lambda: " ".join(map(str, devices.counts(100))),
}
KINDS = [*TEXTS, "header", "flac", "edf", "edf+d", "ishne", "zip", "gzip"]


@pytest.fixture
def sound_file(kind, tmp_path, write_wfdb, write_edf):
    path = tmp_path / "file"
    if kind in TEXTS:
        path.write_text(TEXTS[kind]()[:6000], encoding="utf-8")
    elif kind in ("header", "flac"):
        path = write_wfdb() if kind == "header" else write_wfdb("516").with_suffix(".dat")
    elif kind.startswith("edf"):
        path.write_bytes(write_edf().read_bytes().replace(b"EDF+C", kind.upper().ljust(5).encode()))
    elif kind == "ishne":
        path.write_bytes(devices.ishne(np.ones((500, 3)), [5, 6, 7]))
    elif kind == "gzip":
        path.write_bytes(gzip.compress(devices.rr_list().encode(), mtime=0))
    else:
        packed = io.BytesIO()
        with zipfile.ZipFile(packed, "w") as archive:
            archive.writestr(zipfile.ZipInfo("a/rr.txt"), devices.rr_list(), zipfile.ZIP_DEFLATED)
        path.write_bytes(packed.getvalue())
    return path, path.read_bytes()


def damage(content, edits):
    for at, length, token in edits:
        at %= len(content) + 1
        content = content[:at] + token + content[at + (len(token) if length is None else length) :]
    return content


def assert_read_or_refused(path, fs):
    try:
        source = read(path, fs)
        if waveform := source.waveform:
            stop = waveform.n_samples
            window = waveform.read(len(waveform.leads) - 1, max(stop - 5000, 0), stop)
            assert window.dtype == np.float32 and len(window) == min(stop, 5000) > 0
            assert not np.isinf(window).any()
        else:
            assert (np.diff(source.beat_times_s) > 0).all()
    except InputError as error:
        assert len(str(error).splitlines()) == 1


@pytest.mark.parametrize("kind", KINDS)
@given(edits=EDITS, fs=st.sampled_from([None, 250]))
def test_a_damaged_file_is_read_or_refused_in_one_line(sound_file, edits, fs):
    path, content = sound_file
    path.write_bytes(damage(content, edits))
    assert_read_or_refused(path, fs)


WORDS = [
    b"time",
    b"rr",
    b"ecg",
    b"hr",
    b"800",
    b"1",
    b"2.5",
    b"10:00:01",
    b"\t",
    b"\n",
    b"\n",
    b",",
]


@given(parts=st.lists(st.sampled_from(TOKENS + WORDS * 3), max_size=40), repeat=st.integers(1, 9))
def test_any_jumble_of_words_and_numbers_is_read_or_refused(tmp_path, parts, repeat):
    (tmp_path / "file").write_bytes(b"".join(parts[:6] + parts[6:] * repeat))
    assert_read_or_refused(tmp_path / "file", None)
    assert_read_or_refused(tmp_path / "file", 250)
