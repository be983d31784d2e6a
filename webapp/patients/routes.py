"""The doctor's patient list, and a patient's record."""

from typing import Any

from flask import Blueprint, render_template
from sqlalchemy import select

from models.patient import Patient
from webapp import access, navigation
from webapp.access import allow
from webapp.paging import paged

blueprint = Blueprint("patients", __name__)
navigation.add_link("main", "patients.triage", "Patients", 10)


@blueprint.get("/patients")
@allow("doctor")
def triage() -> Any:
    page = paged(select(Patient).where(access.visible_patients()).order_by(Patient.name))
    return render_template("patients/triage.html", page=page)
