import json
import secrets
import stat
import zipfile

import pytest
from click.testing import CliRunner

from models import logs
from models.installation import remember
from models.settings import settings
from nabz.cli.clinic import command
from tests.support.accounts import (
    choose_password,
    entries,
    is_signed_in,
    log_in,
    new_address,
    visitor,
)
from tests.support.clinic import steady


@pytest.fixture
def clinic(database, monkeypatch):
    """Runs `nabz clinic`."""
    monkeypatch.setattr(logs, "configure", lambda: None)
    folder = ["--data-dir", str(settings().data_dir)]
    return lambda *arguments: CliRunner().invoke(command, [*map(str, arguments), *folder])


def test_a_new_clinics_link_leads_to_the_running_server_and_signs_its_admin_in(app, clinic):
    remember("public_url", "http://localhost:8123")
    name, client = f"Test clinic {secrets.token_hex(4)}", visitor(app)
    link = clinic("create", name, "--admin-email", new_address().upper()).output.split()[-1]
    assert link.startswith("http://localhost:8123/password/")
    choose_password(client, link)
    assert "Invite a doctor" in client.get("/", follow_redirects=True).text
    assert f"{name}\tactive\t0 patients" in clinic("list").output


def test_a_refused_command_names_its_cause_and_leaves_nothing_behind(cast, clinic):
    create = ("create", "Test refused", "--admin-email")
    cases = {
        "already called": ("create", cast.clinic.name, "--admin-email", new_address()),
        "already has another account": (*create, cast.doctor.email),
        "not an e-mail address": (*create, "nobody"),
        "not a time zone": (*create, new_address(), "--time-zone", "Tehran"),
        "No clinic is called": ("suspend", "Test refused"),
        "has another": ("reset-admin", cast.clinic.name, "--admin-email", cast.doctor.email),
    }
    for cause, arguments in cases.items():
        result = clinic(*arguments)
        assert result.exit_code and cause in result.output


def test_suspension_shuts_out_one_clinics_people_and_devices_until_it_resumes(
    cast, outsiders, clinic
):
    browser, api, theirs = (
        cast.signed_in(cast.doctor),
        cast.api(),
        outsiders.signed_in(outsiders.doctor),
    )
    cast.send([100])
    clinic("suspend", cast.clinic.name)
    assert (is_signed_in(browser), is_signed_in(theirs)) == (False, True)
    assert log_in(browser, cast.doctor).status_code == 200
    assert api.get("/api/v1/patients").status_code == 401
    assert browser.get(f"/d/{cast.key}/store/400").status_code == 403
    clinic("resume", cast.clinic.name)
    cast.send([400])
    assert api.get("/api/v1/patients").status_code == 200


def test_resetting_an_admin_ends_their_old_access_and_gives_a_new_link(cast, clinic):
    old, new = cast.signed_in(cast.admin), visitor(cast.app)
    link = clinic("reset-admin", cast.clinic.name).output.split()[-1]
    assert not is_signed_in(old) and log_in(old, cast.admin).status_code == 200
    assert choose_password(new, link).status_code == 302
    clinic("reset-admin", cast.clinic.name, "--admin-email", new_address())
    assert "Say which" in clinic("reset-admin", cast.clinic.name).output


def test_an_export_holds_one_clinics_data_and_no_secret(cast, outsiders, clinic, tmp_path):
    cast.send(steady(5))
    cast.work()
    assert clinic("export", cast.clinic.name, path := tmp_path / "clinic.zip").exit_code == 0
    assert "File exists" in clinic("export", cast.clinic.name, path).output
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    with zipfile.ZipFile(path) as archive:
        files = {name: archive.read(name).decode(errors="replace") for name in archive.namelist()}
    assert len(json.loads(files["clinic.json"])["users"]) == 6
    (beats,) = [text for name, text in files.items() if name.endswith("beats.csv")]
    assert len(beats.splitlines()) >= 5
    for absent in (str(outsiders.patient.id), cast.device.key_hash, "argon2"):
        assert absent not in repr(files)
    assert len(entries(cast, action="export", actor_role="operator")) == 2
