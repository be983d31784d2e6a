from datetime import timedelta

import pytest
from sqlalchemy import update

from models.base import now
from models.user import ApiToken
from tests.support.clinic import steady


def everything(client, url):
    items = []
    while url:
        page = client.get(url).json
        items, url = items + page["items"], page["next"]
    return items


def test_each_role_lists_only_its_own_patients(cast, outsiders):
    def ids(user):
        return {p["id"] for p in everything(cast.api(user), "/api/v1/patients?limit=1")}

    both = {str(cast.patient.id), str(cast.neighbour.id)}
    assert ids(cast.doctor) == ids(cast.admin) == both
    assert ids(cast.patient_user) == {str(cast.patient.id)}
    assert ids(cast.colleague) == set()


def test_an_admin_is_not_given_conditions_or_medication(cast):
    url = f"/api/v1/patients/{cast.patient.id}"
    assert "conditions" in cast.api().get(url).json
    assert not {"conditions", "medication"} & cast.api(cast.admin).get(url).json.keys()


@pytest.mark.parametrize("limit", [1, 7, 5000])
def test_paging_gives_each_beat_once_with_a_null_label_until_it_is_classified(cast, limit):
    samples = steady(90, rr_s=2.3)
    cast.send(samples[:-5])
    cast.work()
    cast.send(samples[-5:])
    api = cast.api()
    (recording,) = everything(api, f"/api/v1/patients/{cast.patient.id}/recordings")
    beats = everything(api, f"/api/v1/recordings/{recording['id']}/beats?limit={limit}")
    assert [beat["time_s"] for beat in beats] == [sample / 360 for sample in samples]
    assert [beat["label"] is None for beat in beats] == [False] * 84 + [True] * 6
    assert (recording["status"], recording["summary"]["beats"]) == ("live", 90)


def test_episodes_are_listed_like_those_of_the_command_line(cast):
    cast.send(steady(40, rr_s=1.9))
    cast.work()
    (episode,) = everything(cast.api(), f"/api/v1/recordings/{cast.recordings()[0].id}/episodes")
    assert episode["kind"] == "bradycardia"
    assert episode["end_s"] - episode["start_s"] > 60


def test_the_api_takes_no_cookie_and_no_dead_token(cast):
    assert cast.signed_in(cast.doctor).get("/api/v1/patients").status_code == 401
    api = cast.api()
    with cast.session() as session:
        session.execute(update(ApiToken).values(expires_at=now() - timedelta(seconds=1)))
    response = api.get("/api/v1/patients")
    assert response.status_code == 401
    assert "token" in response.json["message"]


@pytest.mark.parametrize("path", ["patients/1", "nothing", "patients?limit=0"])
def test_errors_are_json_with_a_message(cast, path):
    response = cast.api().get(f"/api/v1/{path}")
    assert 400 <= response.status_code < 500
    assert response.json["message"]
