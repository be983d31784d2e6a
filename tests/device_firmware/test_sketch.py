import numpy as np
import pytest

from benchmarks.firmware_detector import SERIAL, score
from ecg.batch_format import State
from ecg.evaluation.datasets import load, record_names
from ecg.evaluation.matching import Counts
from ecg.synthetic import synthesize
from tests.stub_server import StubServer

CERTIFICATE = ["-----BEGIN CERTIFICATE-----", "bm90IGEgcmVhbCBvbmU=", "-----END CERTIFICATE-----"]


def setup(url, *more):
    return ["set ssid Ward 3", "set password hunter2", f"set url {url}", "set key s3cret", *more]


def test_the_c_detector_scores_99_3_percent_on_all_of_mitdb(build_dir, data_dir):
    records = [load(data_dir, "mitdb", name) for name in record_names(data_dir, "mitdb")]
    assert len(records) == 48
    total = Counts()
    while records:
        total += score(build_dir / "detect", records.pop(), *SERIAL)
    assert total.sensitivity >= 99.3
    assert total.predictivity >= 99.3


def test_what_the_c_core_encodes_python_decodes(board):
    waveform, beats = synthesize(10)
    samples = np.rint(waveform.read(0, 0, 3600) * 1000).astype(int)
    with StubServer() as stub:
        board([*setup(stub.url), "save", *samples])
    assert stub.samples.tolist() == samples.tolist()
    assert stub.peaks / 360 == pytest.approx(beats.time_s, abs=0.01)
    assert (stub.batches[0].units_per_mv, stub.batches[0].firmware) == (1000, "nabz-esp8266 1.0")
    assert stub.keys == {"Bearer s3cret"}


def test_the_adc_is_sampled_while_a_request_fails_and_loose_leads_are_declared(board):
    waveform, beats = synthesize(10, fs=200)
    readings = np.rint(512 + waveform.read(0, 0, 2000) * 352).astype(int).tolist()
    with StubServer() as stub:
        stub.script = [None, (503, {"Retry-After": "2"}, "")]
        board([*setup(stub.url, "set input adc"), "save", *readings, *["-"] * 400, *readings])
    lead_off = [batch for batch in stub.batches if batch.state is State.LEAD_OFF and batch.first]
    assert (lead_off[0].first, lead_off[0].span) == pytest.approx((2000, 500), abs=2)
    assert stub.batches[0].fs == 200
    peaks_s = stub.peaks[(stub.peaks > 200) & (stub.peaks < 2000)] / 200
    assert peaks_s == pytest.approx(beats.time_s[beats.time_s > 1], abs=0.02)


def test_https_does_not_start_without_a_certificate_to_check_the_server_against(board):
    lines = [*setup("https://127.0.0.1:1"), "save"]
    assert "not started: paste the server's CA certificate" in board(lines)
    assert "error: certificate cut short" in board([*CERTIFICATE[:2], *lines])
    assert "\nstarted: nabz-esp8266" in board([*CERTIFICATE, *lines])


def test_a_second_certificate_joins_the_first_until_both_are_forgotten(board):
    lines = [*setup("https://127.0.0.1:1"), "save"]
    assert "certificates: 2" in board([*CERTIFICATE, *CERTIFICATE, *lines])
    assert "not started: paste" in board([*CERTIFICATE, "forget", *lines]).partition("cates: 0")[2]
    long = [CERTIFICATE[0], *["QUJD" * 16] * 70, CERTIFICATE[2]]
    printed = board([*CERTIFICATE, *long, *lines])
    assert "error: no room" in printed and "\nstarted: nabz-esp8266" in printed


def test_the_console_names_a_mistake_and_never_prints_a_secret(board):
    printed = board(["save", "set protocol fax", *setup("http://127.0.0.1:1"), "save", "status"])
    assert "error: set ssid" in printed
    assert "error: use batch, peaks, store" in printed
    assert "Ward 3, http://127.0.0.1:1" in printed
    assert "hunter2" not in printed and "s3cret" not in printed
