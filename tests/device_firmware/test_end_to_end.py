"""The sketch, and `nabz replay`, against a running Nabz."""

import itertools
import socket
import socketserver
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from urllib.parse import urlsplit

import numpy as np

from ecg.batch_format import State
from ecg.evaluation.datasets import load
from ecg.evaluation.matching import match
from ecg.synthetic import synthesize
from models.source import open_source, peak_times_s
from tests.support.batches import FS, Sensor
from tests.support.browser import DESKTOP, PHONE, assert_accessible
from tests.support.server import NABZ, eventually

# The device's clock, and with it the outage, runs this much faster than real time.
SPEED = 5
RECORD_S, CUT_AT_S, CUT_S = 110, 20, 60


class BadLink(socketserver.ThreadingTCPServer):
    """A loopback proxy that loses every fifth reply, and for a minute passes nothing at all."""

    daemon_threads = True

    def __init__(self, url):
        super().__init__(("127.0.0.1", 0), _Relay)
        self.upstream = ("127.0.0.1", urlsplit(url).port)
        self.url = f"http://127.0.0.1:{self.server_address[1]}"
        self.replies, self.lost_replies, self.lost_requests = itertools.count(1), 0, 0
        self.began = None
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def is_cut(self):
        self.began = self.began or time.monotonic()
        return 0 <= (time.monotonic() - self.began) * SPEED - CUT_AT_S < CUT_S


class _Relay(socketserver.BaseRequestHandler):
    def handle(self):
        link = self.server
        with socket.create_connection(link.upstream) as upstream, suppress(OSError):
            threading.Thread(target=self._reply, args=(upstream,), daemon=True).start()
            while request := self.request.recv(4096):
                if link.is_cut():
                    link.lost_requests += 1
                else:
                    upstream.sendall(request)
            upstream.shutdown(socket.SHUT_RDWR)

    def _reply(self, upstream):
        with suppress(OSError):
            while reply := upstream.recv(4096):
                if reply.startswith(b"HTTP/") and next(self.server.replies) % 5 == 0:
                    self.server.lost_replies += 1
                    break
                self.request.sendall(reply)
            self.request.shutdown(socket.SHUT_RDWR)


def finished(cast):
    """The clinic's one recording, and its beats and episodes as the API gives them."""
    cast.let_pass(100)
    eventually(lambda: cast.recordings()[0].status == "done", 180, "the analysis")
    (recording,) = cast.recordings()
    api = cast.api()

    def items(name):
        found, url = [], f"/api/v1/recordings/{recording.id}/{name}"
        while url:
            page = api.get(url).json
            found, url = found + page["items"], page["next"]
        return found

    return recording, items("beats"), items("episodes")


def test_every_beat_arrives_once_through_lost_replies_and_a_minute_offline(
    server, cast, outsiders, board, build_dir, data_dir
):
    record = load(data_dir, "mitdb", "100")
    samples = np.rint(record.waveform.read(0, 0, RECORD_S * FS) * 1000).astype(np.int16)
    detect = [build_dir / "detect", str(FS), "1000"]
    device_peaks = list(map(int, subprocess.check_output(detect, input=samples.tobytes()).split()))
    true_s = record.beats.time_s[record.beats.time_s < RECORD_S]

    def stream(protocol, wearer):
        link = BadLink(server.url)
        settings = ["ssid test", f"url {link.url}", f"key {wearer.key}", f"protocol {protocol}"]
        board([*(f"set {setting}" for setting in settings), "save", *samples], SPEED)
        link.shutdown()
        link.server_close()
        assert link.lost_replies >= 3 and link.lost_requests >= 3

    with ThreadPoolExecutor() as pool:
        list(pool.map(stream, ("store", "batch"), (cast, outsiders)))

    for wearer in (cast, outsiders):
        recording, beats, episodes = finished(wearer)
        with wearer.session() as session:
            assert np.rint(peak_times_s(session, recording) * FS).tolist() == device_peaks
        counts = match(true_s, np.array([beat["time_s"] for beat in beats])).counts
        assert (counts.missed, counts.false) == (0, 0)
        assert "pause" not in [episode["kind"] for episode in episodes]

    with outsiders.session() as session, open_source(session, recording) as source:
        stored = np.rint(source.waveform.read(0, 0, len(samples)) * 1000)
    in_gap = np.zeros(len(samples), bool)
    for gap in (episode for episode in episodes if episode["kind"] == "gap"):
        in_gap[round(gap["start_s"] * FS) : round(gap["end_s"] * FS)] = True
    assert np.array_equal(in_gap, np.isnan(stored))
    assert np.array_equal(stored[~in_gap], samples[~in_gap])
    assert 45 <= in_gap.sum() / FS <= RECORD_S - 15


def share_of_v_found(record, time_s, labels):
    pairs = match(record.beats.time_s, np.array(time_s))
    both = (record.beats.label[pairs.reference] == "V") & (np.array(labels)[pairs.detected] == "V")
    return both.sum() / (record.beats.label == "V").sum()


def test_record_233_replayed_in_batches_has_nine_in_ten_v_beats_labelled_v(server, cast, data_dir):
    options = ["--url", server.url, "--key", cast.key, "--protocol", "batch", "--speed", "0"]
    subprocess.run([NABZ, "replay", data_dir / "mitdb" / "233", *options], check=True)
    _, beats, _ = finished(cast)
    time_s, labels = ([beat[name] for beat in beats] for name in ("time_s", "label"))
    assert share_of_v_found(load(data_dir, "mitdb", "233"), time_s, labels) >= 0.9


def test_record_233_has_as_many_labelled_v_already_as_it_arrives(cast, data_dir):
    record = load(data_dir, "mitdb", "233")
    sensor = Sensor.of(cast, record.waveform, record.beats)
    sensor.send(1805, each_s=47.5, analyse=True)
    beats = sensor.results()[1]
    assert share_of_v_found(record, beats.time_s, beats.label) >= 0.9


def test_the_live_view_scrolls_the_ecg_and_can_freeze_it(server, cast, open_page):
    sensor = Sensor.of(cast, *synthesize(60, rhythm="ventricular_ectopy"))
    page = open_page(server.url, cast.doctor.email)
    page.goto(f"/patients/{cast.patient.id}/live")
    page.get_by_text("No data yet").wait_for()
    assert page.locator("#ecg").is_hidden()

    def edge_s():
        return float(page.locator("#ecg").get_attribute("data-edge") or 0)

    sensor.send(20, each_s=10)
    eventually(lambda: edge_s() == 20, what="the newest sample")
    assert page.locator("#ecg-scale").inner_text() == "25 mm/s, 10 mm/mV"
    dark_pixels = """canvas => canvas.getContext("2d").getImageData(0, 30, canvas.width, 150).data
        .filter((value, i, all) => i % 4 == 0 && value < 90 && all[i + 3] > 200).length"""
    assert page.locator("#ecg").evaluate(dark_pixels) > 1000

    page.get_by_role("button", name="Freeze").click()
    sensor.send(4, State.LEAD_OFF)
    sensor.send(6)
    eventually(lambda: float(page.locator("#beats li").last.get_attribute("data-time")) > 25)
    assert edge_s() == 20
    page.get_by_role("button", name="Freeze").click()
    eventually(lambda: edge_s() == 30, what="the strip to go on")
    for viewport in (DESKTOP, PHONE):
        page.set_viewport_size(viewport)
        assert_accessible(page)
