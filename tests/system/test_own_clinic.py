"""From an empty `nabz serve` to a classified beat, doing only what the output and the pages say."""

import re
import shlex
import subprocess

from playwright.sync_api import expect

from tests.support.accounts import NEW_PASSWORD
from tests.support.server import NABZ, environment, eventually, running


def run(printed, folder):
    _nabz, *arguments = shlex.split(printed)
    return subprocess.check_output([NABZ, *arguments], cwd=folder, env=environment(), text=True)


def accept(page, link):
    page.goto(link)
    page.get_by_label("New password").fill(NEW_PASSWORD)
    page.get_by_label("Type it again").fill(NEW_PASSWORD)
    page.get_by_role("button", name="Save and sign in").click()


def test_an_empty_server_comes_to_a_first_classified_beat(open_page, tmp_path):
    with running(tmp_path) as server:
        hint = eventually(lambda: re.search("nabz clinic create .*", server.log.read_text()))[0]
        created = run(hint.replace("ADDRESS", "admin@test.example"), tmp_path)
        admin = open_page(server.url)
        accept(admin, admin_link := created.split()[-1])

        admin.get_by_role("link", name="Invite a doctor").click()
        admin.get_by_label("Name").fill("Test doctor")
        admin.get_by_label("E-mail").fill("doctor@test.example")
        admin.get_by_role("button", name="Invite").click()
        doctor_link = admin.locator("#link").inner_text()

        admin.get_by_role("link", name="Patients").click()
        admin.get_by_role("link", name="Add the first patient").click()
        admin.get_by_label("Name", exact=True).fill("Test wearer")
        expect(admin.get_by_label("Test doctor")).to_be_checked()
        admin.get_by_role("button", name="Add patient").click()

        admin.get_by_role("link", name="Register a device").click()
        admin.get_by_label("Name").fill("Test sensor")
        admin.get_by_role("button", name="Register").click()
        key, replay = (admin.locator(shown).inner_text() for shown in ("#key", "#replay"))

        doctor = open_page(server.url)
        accept(doctor, doctor_link)
        doctor.get_by_role("link", name="Test wearer").click()
        (tmp_path / "heart.csv").write_text("rr_ms\n" + "800\n810\n790\n" * 3)
        run(replay.replace("FILE", "heart.csv"), tmp_path)
        expect(doctor.locator("#beats .beat.N").first).to_be_visible()

        for page in (admin, doctor):
            page.close()
    secrets = (key, NEW_PASSWORD, admin_link[-40:], doctor_link[-40:])
    for private in (*secrets, "Test wearer", "doctor@test.example"):
        assert private not in server.log.read_text()
