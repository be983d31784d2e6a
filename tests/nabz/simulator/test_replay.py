import os
import threading
import time

import numpy as np
import pytest
from click.testing import CliRunner
from scipy.signal import resample_poly

from ecg.batch_format import State
from ecg.results import Episode
from ecg.source import ArrayWaveform, Source
from ecg.synthetic import synthesize
from nabz.cli import main
from nabz.simulator import PlaybackError, Player, serial_feed
from tests.stub_server import StubServer

BEATS = Source(beat_times_s=np.array([0.5, 1.5, 2.25]))


@pytest.fixture
def stub():
    with StubServer() as server:
        yield server


def replay(stub, record, *options):
    arguments = ["replay", str(record), "--url", stub.url, "--key", "k", "--speed", "0"]
    return CliRunner().invoke(main, [*arguments, *options])


def test_store_sends_sample_numbers_under_one_boot_id_over_one_connection(stub):
    Player(stub.url + "/base/", "secret", speed=0).play(BEATS)
    assert stub.values == [180, 540, 810]
    assert stub.paths[0].startswith("/base/store/180?boot=")
    assert len({path.split("=")[1] for path in stub.paths}) == len(stub.connections) == 1
    assert stub.keys == {"Bearer secret"}


def test_a_beat_is_not_sent_before_its_time(stub):
    began = time.monotonic()
    Player(stub.url, "k", speed=10).play(BEATS)
    assert all(np.array(stub.times_s) - began >= BEATS.beat_times_s / 10 - 0.001)


def test_a_lost_reply_or_a_busy_server_is_retried_no_sooner_than_it_asks(stub):
    stub.script = [None, (502, {}, ""), (429, {"Retry-After": "1"}, "")]
    sent = Player(stub.url, "k", speed=0).play(BEATS)
    assert stub.values == [180, 180, 180, 180, 540, 810]
    assert stub.times_s[3] - stub.times_s[2] >= 1
    assert (sent.beats, sent.retries) == (3, 3)


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        ((401, {}, ""), "does not know this device key"),
        ((400, {}, "Refused: a cause"), "a cause"),
        ((200, {}, "<html>Sign in</html>"), "does not answer as a Nabz server"),
        ((503, {}, ""), "Gave up"),
    ],
)
def test_a_server_that_will_not_take_the_data_ends_the_replay_with_the_cause(stub, reply, cause):
    stub.script = [reply] * 5
    with pytest.raises(PlaybackError, match=cause):
        Player(stub.url, "k", speed=0, patience_s=0).play(BEATS)


@pytest.mark.parametrize("url", ["127.0.0.1:1", "http://127.0.0.1:port", "http://127.0.0.1/?a"])
def test_an_unusable_address_is_named(url):
    with pytest.raises(PlaybackError, match="address cannot be used"):
        Player(url, "k").play(BEATS)


def test_a_loop_keeps_the_rhythm_until_it_is_stopped(stub):
    player = Player(stub.url, "k", loop=True, head_start_s=6, speed=0.001)
    thread = threading.Thread(target=player.play, args=(BEATS,))
    thread.start()
    while player.sent.beats < 7 and thread.is_alive():
        time.sleep(0.01)
    player.stop.set()
    thread.join()
    assert stub.values == [180, 540, 810, 1080, 1440, 1710, 1980]


@pytest.mark.parametrize("fs", [360, 200, 500])
def test_batches_carry_the_whole_waveform_and_its_peaks_at_the_devices_rate(stub, fs):
    waveform, beats = synthesize(25)
    Player(stub.url, "k", "batch", speed=0, fs=fs).play(Source(waveform, beats.time_s))
    expected_mv = resample_poly(waveform.read(0, 0, 9000), fs, 360, padtype="edge")
    assert stub.samples == pytest.approx(expected_mv * 1000, abs=0.51)
    assert stub.peaks.tolist() == np.rint(beats.time_s * fs).tolist()


def test_missing_samples_and_a_files_gaps_are_declared(stub):
    samples = np.ones(1000)
    samples[100:150] = np.nan
    lead_off = Episode("gap", 5, 6, {"reason": "lead_off"})
    source = Source(ArrayWaveform(samples, 100), gaps=(lead_off,))
    Player(stub.url, "k", "batch", speed=0).play(source)
    assert [(batch.first, batch.state) for batch in stub.batches] == [
        (0, State.MEASURED),
        (100, State.NOT_MEASURING),
        (150, State.MEASURED),
        (500, State.LEAD_OFF),
        (600, State.MEASURED),
    ]


def test_a_file_with_no_reference_beats_is_sent_with_detected_ones(stub, tmp_path):
    waveform, beats = synthesize(20, fs=250)
    np.savetxt(tmp_path / "ecg.csv", waveform.read(0, 0, 5000), "%.3f")
    refused = replay(stub, tmp_path / "ecg.csv")
    assert (refused.exit_code, "--fs" in refused.stderr) == (2, True)
    assert replay(stub, tmp_path / "ecg.csv", "--fs", "250").exit_code == 0
    assert np.array(stub.values) / 360 == pytest.approx(beats.time_s, abs=0.02)


def test_a_list_of_intervals_plays_as_batches_of_peaks(stub, tmp_path):
    (tmp_path / "rr.csv").write_text("rr_ms\n1000\n500\n750\n")
    assert replay(stub, tmp_path / "rr.csv", "--protocol", "batch").exit_code == 0
    assert stub.peaks.tolist() == [0, 360, 540, 810]


@pytest.mark.parametrize("name", ["100", "100.hea"])
def test_a_wfdb_record_is_sent_with_its_reference_beats(stub, data_dir, name):
    result = replay(stub, data_dir / "mitdb" / name)
    assert "Sent 2273 beats" in result.output
    assert stub.values[:3] == [77, 370, 662]


def test_a_missing_record_is_one_line_and_status_2(stub, tmp_path):
    result = replay(stub, tmp_path / "nothing")
    assert (result.exit_code, result.stderr.count("\n")) == (2, 1)


def test_a_serial_port_gets_one_sample_a_line_and_a_dash_for_none(monkeypatch):
    monkeypatch.setattr(serial_feed, "BOOT_S", 0)
    board, port = os.openpty()
    source = Source(ArrayWaveform(np.array([0.012, -1.5, np.nan, 0]), 360))
    serial_feed.feed(source, os.ttyname(port), speed=0)
    received = b""
    while received.count(b"\n") < 4:
        received += os.read(board, 100)
    os.close(board)
    os.close(port)
    assert received == b"12\n-1500\n-\n0\n"
