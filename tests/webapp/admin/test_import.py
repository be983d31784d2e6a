import html
import io
import re
from datetime import date

from models.patient import Patient
from tests.support.accounts import entries, rows


def preview(client, content):
    return client.post("/admin/import", data={"file": (io.BytesIO(content.encode()), "list.csv")})


def submit(client, page, **answers):
    """Press the last button, as a browser would with nothing else changed."""
    fields = re.findall(r'name="(content|columns_of|confirm|team_shown)" value="([^"]*)', page.text)
    form = {name: html.unescape(value) for name, value in fields} | answers
    return client.post("/admin/import", data=form, follow_redirects=True)


def test_nothing_is_stored_until_the_admin_has_answered_and_seen_the_result(cast):
    admin = cast.signed_in(cast.admin)
    page = preview(admin, "Name,DOB\nTest A,04/05/1961\nTest B,someday\n")
    assert "What does 04/05/1961 mean?" in page.text and 'name="confirm"' not in page.text
    page = submit(admin, page, order="dmy")
    assert "04 May 1961" in page.text and "Row 3" in page.text
    page = submit(admin, page, order="mdy")
    assert "Nothing was imported" in page.text and len(rows(cast, Patient)) == 2
    assert "imported: 1. Rows left out for their errors: 1" in submit(admin, page, order="mdy").text
    (patient,) = rows(cast, Patient, Patient.name == "Test A")
    assert patient.birth_date == date(1961, 4, 5)
    assert len(entries(cast, what="patient_imported", patient_id=patient.id)) == 1


def test_a_repeat_makes_no_duplicates_however_a_spreadsheet_rewrote_it(cast):
    admin = cast.signed_in(cast.admin)
    first = "name,dob,mrn\nTest A,,007\nTest José,1950-03-24,\nTest C,,\nTest C,,\n"
    page = preview(admin, first)
    assert "already in row 4" in page.text
    for _double_click in range(2):
        submit(admin, page)
    again = "mrn;name;dob\n7;TEST A;\n;Jose, Test;24.03.1950\n;Test C;\n7;Test D;\n;Test José;\n"
    page = preview(admin, again).text
    assert page.count("is already in Nabz.</li>") == 3 and 'name="confirm"' not in page
    assert "with another name" in page and "may be the same" in page
    assert len(rows(cast, Patient)) == 2 + 3


def test_rows_name_their_doctors_or_take_the_chosen_team(cast, outsiders):
    admin = cast.signed_in(cast.admin)
    content = f"name,doctor\nA,Dr. Test Doctor\nB,\nC,{outsiders.doctor.email}\n"
    page = preview(admin, content)
    assert "is no doctor here" in page.text
    submit(admin, page, doctors=[cast.colleague.id, outsiders.doctor.id])
    names = [
        {patient["name"] for patient in cast.api(doctor).get("/api/v1/patients").json["items"]}
        for doctor in (cast.doctor, cast.colleague)
    ]
    assert names == [{"Test patient", "Test neighbour", "A"}, {"B"}]


def test_the_template_is_a_list_that_lacks_only_patients(cast):
    admin = cast.signed_in(cast.admin)
    template = admin.get("/admin/import/template.csv").text
    assert "no patients" in preview(admin, template).text
    page = preview(admin, template + "Test A").text
    assert "Import 1 patient" in page and "Not imported" not in page
