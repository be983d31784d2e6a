"""The API does what its OpenAPI description says, for generated requests good and bad."""

import re
from datetime import timedelta

import pytest
import schemathesis
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_headers_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from models.alert import Alert
from models.base import now
from models.study import Study
from tests.support.clinic import steady
from tests.support.uploads import analysed, edf_file, form
from webapp.reports import service as reports

CHECKS = [
    not_a_server_error,
    status_code_conformance,
    content_type_conformance,
    response_headers_conformance,
    response_schema_conformance,
]


@pytest.fixture
def spec(app):
    return app.test_client().get("/api/v1/openapi.json").json


def operations_of(spec):
    return {(method.upper(), path) for path, methods in spec["paths"].items() for method in methods}


def test_the_description_is_valid_and_lists_every_api_route_and_no_other(app, spec):
    schemathesis.openapi.from_dict(spec).validate()
    routes = {
        (method, re.sub(r"<(?:\w+:)?(\w+)>", r"{\1}", rule.rule))
        for rule in app.url_map.iter_rules()
        if rule.rule.startswith("/api/") and rule.endpoint != "openapi.spec"
        for method in rule.methods - {"HEAD", "OPTIONS"}
    }
    assert operations_of(spec) == routes
    assert not [name for name in spec["components"]["schemas"] if name[-1].isdigit()]


def test_the_reference_page_shows_every_operation_and_object(app, spec):
    page = app.test_client().get("/reference").text
    for _, path in operations_of(spec):
        assert f"<code>{path}</code>" in page
    assert set(re.findall(r'href="#([^"]+)"', page)) <= set(re.findall(r'id="([^"]+)"', page))


def real_ids(cast):
    """Objects in each state, since made-up ids only ever meet a 404."""
    analysed(cast, edf_file(20, rhythm="bradycardia"))
    analysed(cast, {"letter.txt": b"No numbers here."})
    cast.send(steady(40, rr_s=1.9))
    cast.work()
    with cast.session() as session:
        times = {"started_at": now() - timedelta(minutes=1), "ended_at": now()}
        session.add(alert := Alert(patient_id=cast.patient.id, kind="pause", **times))
        theirs = {"patient_id": cast.patient.id, "start_at": times["started_at"], "end_at": now()}
        study = Study(kind="holter", indication="Test", wear_target_h=20, state="signed", **theirs)
        session.add(study)
        session.flush()
        report = reports.of_study(session, study)
        session.flush()
        reports.sign(report, reports.content_of(session, report), cast.doctor.name)
    return {
        "patient_id": [cast.patient.id],
        "recording_id": [recording.id for recording in cast.recordings()],
        "alert_id": [alert.id],
        "study_id": [study.id],
    }


def test_schemathesis_finds_no_server_error_and_no_departure_from_the_description(app, cast):
    schema = schemathesis.openapi.from_wsgi("/api/v1/openapi.json", app)
    ids, succeeded = real_ids(cast), set()
    every = ids["recording_id"]
    tokens = [cast.token(user) for user in (cast.doctor, cast.patient_user, cast.admin)]
    operations = [result.ok() for result in schema.get_all_operations()]

    for operation in operations:
        if operation.label.endswith(("/cancel", "/reading")):
            # Each needs an upload in one state, and takes it out of that state.
            url, letter = f"/api/v1/patients/{cast.patient.id}/recordings", {"a.txt": b"Hello."}
            unread = [analysed(cast, letter), cast.api().post(url, data=form(letter)).json]
            ids["recording_id"] = [*every, *[recording["id"] for recording in unread] * 3]
        else:
            ids["recording_id"] = every
        valid, invalid = (operation.as_strategy(generation_mode=mode) for mode in GenerationMode)

        @settings(max_examples=20, phases=[Phase.generate])
        @given(valid | invalid, st.sampled_from([tokens[0]] * 4 + tokens + ["wrong"]), st.data())
        def exercise(case, token, data):
            for name, made_up in list((case.path_parameters or {}).items()):
                choices = [*map(str, ids.get(name, [])), *map(str, ids.get(name, [])), made_up]
                case.path_parameters[name] = data.draw(st.sampled_from(choices))
            response = case.call(headers={"Authorization": f"Bearer {token}"})
            case.validate_response(response, checks=CHECKS)
            if response.status_code < 300:
                succeeded.add(case.operation.label)

        exercise()
    assert succeeded == {operation.label for operation in operations}
