import pytest

from models.device import Assignment, Device
from tests.support.accounts import entries, fresh, rows, shown, visitor
from tests.support.clinic import steady
from webapp.ingest.identity import BAD_KEYS_A_MINUTE


@pytest.fixture
def admin(cast):
    return cast.signed_in(cast.admin)


def act(admin, device, action, **data):
    return admin.post(f"/admin/devices/{device.id}/{action}", data=data, follow_redirects=True)


def status_with(cast, key, sample=100):
    return visitor(cast.app).get(f"/d/{key}/store/{sample}").status_code


def test_a_new_devices_key_is_shown_once_and_stores_beats_for_its_patient(cast, admin):
    form = {"name": "Sensor 2", "fs": "250", "patient": cast.neighbour.id}
    page = admin.post("/admin/devices/new", data=form)
    key = shown(page, "key")
    assert f"set key {key}" in shown(page, "console")
    assert status_with(cast, key) == 200
    (recording,) = cast.recordings()
    assert (recording.patient_id, recording.fs) == (cast.neighbour.id, 250)
    assert key not in admin.get(f"/admin/devices/{recording.device_id}").text
    assert key not in repr([vars(row) for row in (*rows(cast, Device), *entries(cast))])


@pytest.mark.parametrize(
    ("name", "fs", "cause"),
    [("Test sensor", "360", "has this name"), (" ", "360", "Fill this"), ("A", "nan", "a rate")],
)
def test_a_bad_registration_names_its_cause(cast, admin, name, fs, cause):
    assert cause in admin.post("/admin/devices/new", data={"name": name, "fs": fs}).text
    assert len(rows(cast, Device)) == 1


def test_a_device_changes_hands_only_after_its_return_and_old_beats_stay(cast, admin):
    cast.send(steady(3))
    assert "return first" in act(admin, cast.device, "assign", patient=cast.neighbour.id).text
    act(admin, cast.device, "return")
    assert status_with(cast, cast.key, 36_000) == 409
    page = act(admin, cast.device, "assign", patient=cast.neighbour.id)
    assert "Test patient" in page.text and "Test neighbour" in page.text
    cast.send([36_500])
    assert [r.patient_id for r in cast.recordings()] == [cast.patient.id, cast.neighbour.id]


def test_a_device_cannot_go_to_another_clinics_patient(cast, outsiders, admin):
    act(admin, cast.device, "return")
    assert act(admin, cast.device, "assign", patient=outsiders.patient.id).status_code == 404
    theirs = {"device": outsiders.device.id}
    assert admin.post(f"/admin/patients/{cast.patient.id}/device", data=theirs).status_code == 404


def test_a_new_key_ends_the_old_one_and_the_recording_goes_on(cast, admin):
    cast.send([100])
    key = shown(act(admin, cast.device, "key"), "key")
    assert (status_with(cast, cast.key, 400), status_with(cast, key, 400)) == (401, 200)
    assert len(cast.recordings()) == 1


def test_a_source_address_counts_only_once_bound_knowingly_and_until_revoked(cast, admin):
    sensor = visitor(cast.app)
    address = sensor.environ_base["REMOTE_ADDR"].upper()
    assert "weaker" in act(admin, cast.device, "address", address=address).text
    assert sensor.get("/store/100").status_code == 401
    act(admin, cast.device, "address", address=address, understood="y")
    assert sensor.get("/store/100").status_code == 200
    act(admin, cast.device, "key/revoke")
    assert (sensor.get("/store/400").status_code, status_with(cast, cast.key)) == (401, 401)


def test_an_address_is_one_real_address_of_one_device(cast, outsiders, admin):
    address = visitor(cast.app).environ_base["REMOTE_ADDR"]
    theirs = outsiders.signed_in(outsiders.admin)
    act(theirs, outsiders.device, "address", address=address, understood="y")
    causes = {address: "another device", "10.0.0.0/8": "one IP address", "0.0.0.0": "No device can"}
    for text, cause in causes.items():
        assert cause in act(admin, cast.device, "address", address=text, understood="y").text
    assert fresh(cast, cast.device).source_address is None


def test_a_retired_device_is_returned_and_stays_out_of_service(cast, admin):
    act(admin, cast.device, "retire")
    assert status_with(cast, cast.key) == 401
    assert act(admin, cast.device, "key").status_code == 409
    assert "is retired" in act(admin, cast.device, "assign", patient=cast.patient.id).text
    assert rows(cast, Assignment, Assignment.ended_at.is_(None)) == []
    assert "Test sensor" not in admin.get("/admin/devices").text
    assert "Test sensor" in admin.get("/admin/devices?state=retired").text


def test_the_fleet_shows_contact_battery_firmware_and_how_much_signal_was_usable(cast, admin):
    # Of the two whole minutes, most of one is missing.
    cast.send(steady(34, rr_s=1.8, first_s=59) + steady(3, rr_s=1.8, first_s=178))
    cast.work()
    with cast.session() as session:
        device = session.get(Device, cast.device.id)
        device.battery_percent, device.firmware = 12, "1.4.2"
    page = admin.get("/admin/devices").text
    assert all(words in page for words in ("Connected", "12%, low", "1.4.2"))
    assert any(f"{share}% usable" in page for share in range(45, 56))
    cast.let_pass(3600)
    assert "Silent" in admin.get("/admin/devices").text


def test_bad_keys_are_throttled_while_a_good_device_at_that_address_goes_on(cast):
    router = visitor(cast.app)
    replies = [router.get(f"/d/guess{n}/store/1") for n in range(BAD_KEYS_A_MINUTE + 1)]
    assert [reply.status_code for reply in replies] == [401] * BAD_KEYS_A_MINUTE + [429]
    assert 0 < int(replies[-1].headers["Retry-After"]) <= 60
    assert [router.get(f"/d/{cast.key}/store/{n}").status_code for n in (9, 300)] == [200, 200]
    assert status_with(cast, "guess") == 401
