import logging
import sys
import threading
from contextlib import ExitStack

import pytest
from prometheus_client.parser import text_string_to_metric_families
from werkzeug.exceptions import TooManyRequests

from models.logs import JsonFormatter
from tests.support.clinic import steady
from tests.support.server import eventually
from tests.support.settings import set_settings
from webapp.ingest import fairness


def test_health_and_readiness_need_no_sign_in(app):
    assert [app.test_client().get(path).status_code for path in ("/healthz", "/readyz")] == [
        200
    ] * 2


def test_metrics_need_their_token_and_show_ingest_and_lag(app, cast, monkeypatch):
    client = app.test_client()
    assert client.get("/metrics").status_code == 404
    set_settings(monkeypatch, metrics_token="test")
    assert client.get("/metrics", headers={"Authorization": "Bearer é"}).status_code == 401

    def read():
        body = client.get("/metrics", headers={"Authorization": "Bearer test"}).text
        samples = [s for family in text_string_to_metric_families(body) for s in family.samples]
        return {s.name: s.value for s in samples if s.labels == {"clinic": str(cast.clinic.id)}}

    cast.send(steady(40, rr_s=1.9))
    waiting = read()
    assert (waiting["nabz_ingest_requests_total"], waiting["nabz_devices_connected"]) == (40, 1)
    assert waiting["nabz_analysis_lag_seconds"] > 70
    cast.work()
    done = read()
    assert done["nabz_analysis_lag_seconds"] == 0
    assert done["nabz_outbox_pending"] > waiting["nabz_outbox_pending"]


def test_doctors_see_a_banner_while_the_analysis_is_behind(cast):
    doctor = cast.signed_in(cast.doctor)
    cast.send(steady(60))
    assert "behind the devices" in doctor.get("/patients").text
    cast.work()
    assert "behind the devices" not in doctor.get("/patients").text


def test_a_flooding_device_gets_429_and_holds_up_no_other(app, cast, outsiders):
    from models.credentials import digest

    with ExitStack() as stack:
        stack.enter_context(fairness.take_turn(digest(cast.key)))
        flood = [
            threading.Thread(target=cast.send, args=([sample],))
            for sample in steady(fairness.MOST_AT_ONCE - 1, first_s=500)
        ]
        for thread in flood:
            thread.start()
        eventually(lambda: fairness._lines[digest(cast.key)].waiting == fairness.MOST_AT_ONCE)
        refused = app.test_client().get(f"/d/{cast.key}/store/1")
        assert (refused.status_code, refused.headers["Retry-After"]) == (429, "1")
        outsiders.send([360])
    for thread in flood:
        thread.join()
    assert cast.recordings()[0].stream.revision == len(flood)


def test_devices_that_all_come_back_at_once_wait_in_line_and_none_is_refused(cast, outsiders):
    outsiders.send([360])
    with ExitStack() as stack:
        for place in range(fairness.LONG_WAY_AT_ONCE):
            stack.enter_context(fairness.take_the_long_way(f"returning {place}"))
        first_beat = threading.Thread(target=cast.send, args=([360],))
        first_beat.start()
        outsiders.send([648, 936])
        assert cast.signed_in(cast.doctor).get("/patients").status_code == 200
        assert first_beat.is_alive() and not cast.recordings()
    first_beat.join()
    assert cast.recordings()[0].stream.revision == 1


def test_a_refused_credential_is_not_remembered():
    with pytest.raises(TooManyRequests), fairness.take_turn("refused"):
        raise TooManyRequests
    assert "refused" not in fairness._lines


def test_a_log_line_has_an_errors_type_and_place_but_not_its_text():
    try:
        raise ValueError("Test patient's " + "secret")
    except ValueError:
        record = logging.LogRecord("webapp", logging.ERROR, "", 0, "failed", (), sys.exc_info())
    line = JsonFormatter().format(record)
    assert "ValueError" in line
    assert "test_operations.py" in line
    assert "secret" not in line
