import time

import pyotp
from sqlalchemy import update

from models.clinic import Clinic
from tests.support.accounts import choose_password, fresh, is_signed_in, log_in, shown, visitor
from tests.support.clinic import PASSWORD


def enrol(client):
    """The authenticator app, the code that it has just given, and the recovery codes."""
    app = pyotp.TOTP(shown(client.get("/account/two-step"), "secret").replace(" ", ""))
    form = {"code": app.now(), "password": PASSWORD}
    return app, form["code"], shown(client.post("/account/two-step", data=form), "codes").split()


def passes(cast, user, code):
    client = visitor(cast.app)
    assert log_in(client, user).location == "/login/code"
    assert not is_signed_in(client)
    client.post("/login/code", data={"code": code})
    return is_signed_in(client)


def test_after_the_password_a_code_is_needed_and_counts_once(cast):
    app, spent, _ = enrol(cast.signed_in(cast.doctor))
    upcoming, stale = app.at(time.time() + 30), app.at(time.time() - 120)
    in_persian = upcoming.translate(str.maketrans("0123456789", "۰۱۲۳۴۵۶۷۸۹"))
    results = [passes(cast, cast.doctor, code) for code in (spent, stale, in_persian, upcoming)]
    assert results == [False, False, True, False]


def test_a_recovery_code_counts_once_and_no_secret_is_stored_as_it_is(cast):
    client = cast.signed_in(cast.doctor)
    app, _, codes = enrol(client)
    stored = repr(vars(fresh(cast, cast.doctor)))
    assert not any(secret in stored for secret in (app.secret, codes[0], codes[0].replace("-", "")))
    assert [passes(cast, cast.doctor, codes[0].upper()) for _ in range(2)] == [True, False]
    client.post("/account/two-step/codes", data={"password": PASSWORD})
    assert not passes(cast, cast.doctor, codes[1])


def test_guessing_codes_is_throttled_whatever_the_source(cast):
    _, _, codes = enrol(cast.signed_in(cast.doctor))
    assert not any(passes(cast, cast.doctor, code) for code in (*"abcde", codes[0]))


def test_a_password_link_does_not_get_past_the_second_step(cast):
    _, _, codes = enrol(cast.signed_in(cast.doctor))
    half_way, client, admin = visitor(cast.app), visitor(cast.app), cast.signed_in(cast.admin)
    log_in(half_way, cast.doctor)
    link = shown(admin.post(f"/admin/people/{cast.doctor.id}/link"), "link")
    assert choose_password(client, link).location == "/login/code"
    half_way.post("/login/code", data={"code": codes[0]})
    assert not is_signed_in(client) and not is_signed_in(half_way)


def test_an_admin_resets_it_for_someone_who_lost_their_phone(cast):
    enrol(client := cast.signed_in(cast.doctor))
    cast.signed_in(cast.admin).post(f"/admin/people/{cast.doctor.id}/two-step/reset")
    assert not is_signed_in(client)
    assert log_in(client, cast.doctor).location == "/"


def test_where_the_clinic_requires_it_staff_see_nothing_until_it_is_set_up(cast):
    client, api = cast.signed_in(cast.doctor), cast.api()
    with cast.session() as session:
        session.execute(update(Clinic).values(two_step="staff"))
    assert client.get("/patients").location == "/account/two-step"
    assert "<nav" not in client.get("/account/two-step").text + client.get("/nowhere").text
    assert api.get("/api/v1/patients").status_code == 403
    assert is_signed_in(cast.signed_in(cast.patient_user))
    enrol(client)
    assert client.get("/patients").status_code == api.get("/api/v1/patients").status_code == 200
    assert client.post("/account/two-step/off", data={"password": PASSWORD}).status_code == 409
