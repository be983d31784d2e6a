import re

import pytest
from playwright.sync_api import expect

from ecg.synthetic import synthesize
from models.user import User
from tests.support.browser import PHONE, assert_accessible
from tests.support.review import edf_of

MARKUP = "<img src=x onerror=alert(1)>=1+1"
PX_PER_MM = 96 / 25.4


def figure(page, name):
    return page.locator("#figures > div", has=page.get_by_text(name, exact=True)).locator("dd")


def upload_in(page, cast, name, data):
    page.goto(f"/patients/{cast.patient.id}/recordings")
    page.get_by_role("link", name="Upload a recording").click()
    page.get_by_label("ECG file").set_input_files(
        {"name": name, "mimeType": "application/octet-stream", "buffer": data}
    )
    page.get_by_role("button", name="Upload and analyse").click()
    expect(page.get_by_text("Analysed", exact=True)).to_be_visible(timeout=240_000)


def test_a_doctor_uploads_views_reviews_corrects_and_undoes(cast, server, open_page):
    with cast.session() as session:
        session.get(User, cast.doctor.id).name = MARKUP
    waveform, truth = synthesize(300, rhythm="vt", seed=1)
    page = open_page(server.url, cast.doctor.email)
    upload_in(page, cast, "heart.edf", edf_of(waveform))
    selection, message, press = (
        page.locator("#selection"),
        page.locator("#message"),
        page.keyboard.press,
    )

    page.get_by_role("row", name="Ventricular tachycardia").get_by_role("link", name="View").click()
    expect(selection).to_contain_text(re.compile("^Ventricular at .* Ventricular tachycardia"))
    assert_accessible(page)
    # 25 mm of paper are one second, and 10 mm one millivolt.
    box = page.locator("#strip").bounding_box()
    page.mouse.move(box["x"] + 100, box["y"] + 100)
    page.mouse.down()
    page.mouse.move(box["x"] + 100 + 25 * PX_PER_MM, box["y"] + 100 + 10 * PX_PER_MM)
    page.mouse.up()
    measured = re.search(r"(\d+) ms · \d+ bpm · ([\d.]+) mV", selection.inner_text())
    assert (int(measured[1]), float(measured[2])) == pytest.approx((1000, 1), rel=0.03)
    press("m")
    expect(message).to_have_text("Marked noise.")
    expect(figure(page, "Analysable")).to_have_text("99.7%")
    press("u")
    expect(figure(page, "Beats")).to_have_text(str(len(truth)))
    expect(message).to_have_text("Undone: Marked noise.")
    for key in ("ArrowLeft", "s"):
        press(key)
    expect(message).to_have_text("Relabelled a beat from N to S.")
    expect(selection).to_contain_text("corrected (the model said N)")

    page.get_by_role("link", name="Review").click()
    expect(figure(page, "VT runs")).to_have_text("1")
    ventricular = page.locator("#cards .tile", has=page.locator(".beat.V"))
    for left in reversed(range(ventricular.count())):
        ventricular.first.click()
        press("f")
        expect(ventricular).to_have_count(left)
    expect(figure(page, "Ventricular")).to_contain_text("0 0.0%")
    expect(figure(page, "VT runs")).to_have_text("0")
    expect(page.locator("#history li").first).to_contain_text(MARKUP)
    assert page.locator("main img").count() == 0
    assert_accessible(page)
    while (undo := page.get_by_role("button", name=re.compile("Undo: .* to F"))).count():
        left = undo.count() - 1
        undo.first.click()
        expect(undo).to_have_count(left)
    page.get_by_role("button", name=re.compile("Ventricular tachycardia at")).click()
    press("r")
    expect(message).to_have_text("Rejected ventricular tachycardia.")
    expect(figure(page, "VT runs")).to_have_text("0")
    press("Control+z")
    expect(figure(page, "VT runs")).to_have_text("1")
    expect(message).to_contain_text("Undone")

    # Keys may run ahead of the server.
    page.set_viewport_size(PHONE)
    page.locator("#cards .tile").first.click()
    for _ in range(page.locator(".tile:not(:has(.badge.ok))").count()):
        press("Enter")
    expect(page.get_by_role("link", name="Go on to the report")).to_be_focused()
    expect(message).to_contain_text("Confirmed")
    assert_accessible(page)


def test_a_patient_sees_beat_times_as_a_tachogram_and_has_no_tools(cast, server, open_page):
    doctor = open_page(server.url, cast.doctor.email)
    upload_in(doctor, cast, "strap.csv", b"rr_ms\n" + b"800\n810\n790\n500\n1100\n" * 30)
    page = open_page(server.url, cast.patient_user.email, viewport=PHONE)
    page.goto(f"{doctor.url}/viewer?at=2.9")
    expect(page.locator("#selection")).to_contain_text("RR 500 ms")
    expect(page.get_by_role("region", name="Tachogram")).to_be_visible()
    expect(page.get_by_role("group", name="Correct")).to_have_count(0)
    assert_accessible(page)
