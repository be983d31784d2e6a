"""The admin's and the account's pages in a browser."""

import threading
from datetime import timedelta

import pytest
from playwright.sync_api import expect
from sqlalchemy import update
from werkzeug.serving import make_server

from models.sign_in import SignIn
from tests.support.accounts import rows
from tests.support.browser import PHONE, assert_accessible


@pytest.fixture
def url(app, monkeypatch):
    """The pages alone: they need no worker."""
    monkeypatch.setitem(app.config, "WTF_CSRF_ENABLED", True)
    server = make_server("127.0.0.1", 0, app, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    yield f"http://127.0.0.1:{server.port}"
    server.shutdown()


def test_the_pages_are_accessible_and_fit_a_phone(cast, url, open_page):
    page = open_page(url, cast.admin.email, viewport=PHONE)
    paths = ["patients/new", f"patients/{cast.patient.id}", f"devices/{cast.device.id}"]
    paths += ["devices", "people", "settings", "audit"]
    for path in (*(f"/admin/{path}" for path in paths), "/account", "/account/two-step"):
        page.goto(path)
        assert_accessible(page)
    page.goto("/admin/import")
    content = b"Name;DOB\nTest A;04/05/1961\nTest B;never\n"
    file = {"name": "list.csv", "mimeType": "text/csv", "buffer": content}
    page.get_by_label("CSV or xlsx file").set_input_files(file)
    page.get_by_role("button", name="Preview").click()
    page.get_by_label("What does 04/05/1961 mean?").select_option(label="Day first: 4 May 1961")
    page.get_by_role("button", name="Update the preview").click()
    expect(page.get_by_text("04 May 1961")).to_be_visible()
    assert_accessible(page)
    page.get_by_role("button", name="Import 1 patient").click()
    expect(page.get_by_role("link", name="Test A", exact=True)).to_be_visible()
    assert_accessible(page)


def test_an_idle_screen_warns_stays_for_a_key_press_and_is_cleared_otherwise(cast, url, open_page):
    page = open_page(url, cast.admin.email)
    page.clock.install()
    page.goto("/admin/patients")

    def idle_for(minutes):
        with cast.session() as session:
            earlier = SignIn.active_at - timedelta(minutes=minutes)
            session.execute(update(SignIn).values(active_at=earlier))
        page.clock.fast_forward(60_000)

    idle_for(29)
    expect(page.get_by_text("You will be signed out")).to_be_visible()
    (before,) = rows(cast, SignIn)
    with page.expect_response("**/presence"):
        page.keyboard.press("Shift")
    assert rows(cast, SignIn)[0].active_at - before.active_at > timedelta(minutes=28)
    idle_for(31)
    expect(page.get_by_role("button", name="Sign in")).to_be_visible()
