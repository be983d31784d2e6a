from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from sqlalchemy import update

from models.base import now
from models.patient import CareTeamMember
from models.sign_in import PasswordLink
from models.user import User
from tests.support.accounts import (
    choose_password,
    fresh,
    is_signed_in,
    log_in,
    mails,
    new_address,
    rows,
    shown,
    visitor,
)
from tests.support.settings import set_settings


@pytest.fixture
def admin(cast):
    return cast.signed_in(cast.admin)


def invite(admin, address, role="doctor"):
    return admin.post(
        "/admin/people/new", data={"name": "Test new", "email": address, "role": role}
    )


def deactivate(admin, user, **data):
    return admin.post(f"/admin/people/{user.id}/deactivate", data=data, follow_redirects=True)


def team(cast, patient):
    return {
        m.doctor_id for m in rows(cast, CareTeamMember, CareTeamMember.patient_id == patient.id)
    }


def test_an_invitation_can_be_copied_with_no_mail_server_and_works_once(cast, admin):
    link, doctor = shown(invite(admin, address := new_address()), "link"), visitor(cast.app)
    assert mails(cast, address) == []
    assert link.rpartition("/")[2] not in repr([vars(row) for row in rows(cast, PasswordLink)])
    assert doctor.get(link).status_code == doctor.get(link).status_code == 200
    choose_password(doctor, link)
    assert doctor.get("/patients").status_code == 200
    assert choose_password(visitor(cast.app), link, "another long phrase here").status_code == 410


def test_an_invitation_lapses_and_a_new_one_replaces_it(cast, admin):
    first = shown(invite(admin, address := new_address()), "link")
    (user,) = rows(cast, User, User.email == address)
    second = shown(admin.post(f"/admin/people/{user.id}/link"), "link")
    assert [visitor(cast.app).get(link).status_code for link in (first, second)] == [410, 200]
    with cast.session() as session:
        session.execute(update(PasswordLink).values(expires_at=now() - timedelta(seconds=1)))
    assert choose_password(visitor(cast.app), second).status_code == 410


def test_with_a_mail_server_a_reset_link_goes_past_the_admin(cast, admin, monkeypatch):
    set_settings(monkeypatch, smtp_url="smtp://mail.test.example")
    assert "/password/" not in admin.post(f"/admin/people/{cast.doctor.id}/link").text
    assert "/password/" in mails(cast, cast.doctor.email)[0]


def test_an_address_in_use_anywhere_is_refused_in_the_same_words(cast, outsiders, admin):
    for address in (cast.doctor.email.upper(), outsiders.doctor.email):
        assert "cannot be used" in invite(admin, address).text
    assert "not an e-mail" in invite(admin, "a@b\nBcc: c@d").text
    assert "valid choice" in invite(admin, new_address(), role="patient").text


def test_deactivation_ends_sign_ins_tokens_and_links_for_good(cast, admin):
    browser, api = cast.signed_in(cast.colleague), cast.api(cast.colleague)
    link = shown(admin.post(f"/admin/people/{cast.colleague.id}/link"), "link")
    deactivate(admin, cast.colleague)
    assert "is wrong" in log_in(visitor(cast.app), cast.colleague).text
    admin.post(f"/admin/people/{cast.colleague.id}/reactivate")
    assert not is_signed_in(browser)
    assert (api.get("/api/v1/patients").status_code, browser.get(link).status_code) == (401, 410)
    assert log_in(browser, cast.colleague).status_code == 302


def test_a_doctors_patients_must_go_to_someone_who_can_sign_in(cast, outsiders, admin):
    invite(admin, address := new_address())
    (invited,) = rows(cast, User, User.email == address)
    both = {"doctors": [cast.doctor.id, invited.id]}
    admin.post(f"/admin/patients/{cast.patient.id}/team", data=both)
    for successor in ("", cast.doctor.id, cast.admin.id, invited.id, outsiders.doctor.id):
        assert "go to nobody" in deactivate(admin, cast.doctor, successor=successor).text
    assert fresh(cast, cast.doctor).is_active
    deactivate(admin, cast.doctor, successor=cast.colleague.id)
    assert team(cast, cast.patient) == {cast.colleague.id, invited.id}
    assert team(cast, cast.neighbour) == {cast.colleague.id}


def test_two_doctors_deactivated_at_once_cannot_each_rely_on_the_other(cast, admin):
    doctors = [cast.doctor, cast.colleague]
    for patient in (cast.patient, cast.neighbour):
        admin.post(f"/admin/patients/{patient.id}/team", data={"doctors": [d.id for d in doctors]})
    with ThreadPoolExecutor() as pool:
        list(pool.map(deactivate, [admin, cast.signed_in(cast.admin)], doctors))
    (left,) = [doctor for doctor in doctors if fresh(cast, doctor).is_active]
    assert team(cast, cast.patient) == {left.id}


def test_an_admin_cannot_deactivate_themself_or_skip_their_own_password(cast, admin):
    assert "Another admin" in deactivate(admin, cast.admin).text
    assert admin.post(f"/admin/people/{cast.admin.id}/link").status_code == 409
    admin.post(f"/admin/people/{cast.admin.id}/edit", data={"name": "B", "email": new_address()})
    assert (fresh(cast, cast.admin).name, fresh(cast, cast.admin).email) == ("B", cast.admin.email)


def test_correcting_an_address_voids_the_link_that_went_to_the_wrong_one(cast, admin):
    link = shown(invite(admin, wrong := new_address()), "link")
    (user,) = rows(cast, User, User.email == wrong)
    edit = f"/admin/people/{user.id}/edit"
    assert "cannot be used" in admin.post(edit, data={"name": "A", "email": cast.doctor.email}).text
    admin.post(edit, data={"name": "A", "email": (right := new_address())})
    assert fresh(cast, user).email == right
    assert visitor(cast.app).get(link).status_code == 410
