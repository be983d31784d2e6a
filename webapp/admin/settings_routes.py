"""A clinic's settings."""

from functools import cache
from typing import Any
from zoneinfo import available_timezones

from flask import Blueprint, redirect, render_template, url_for
from flask_login import current_user
from flask_wtf import FlaskForm
from sqlalchemy import func, select
from wtforms import BooleanField, IntegerField, SelectField
from wtforms.validators import InputRequired, NumberRange, Optional

from ecg.classify import CLASSIFIERS
from models.recording import Recording
from services.retention import older_than
from webapp import navigation
from webapp.access import allow
from webapp.admin.steps import change
from webapp.audit import trail
from webapp.db import db
from webapp.forms import options

blueprint = Blueprint("admin_settings", __name__, url_prefix="/admin/settings")
navigation.add_link("main", "admin_settings.edit", "Settings", 90)
_SETTINGS = ("time_zone", "classifier", "two_step", "idle_minutes", "retention_days")


@cache
def _zones() -> list[str]:
    return sorted(available_timezones() - {"localtime", "Factory"})


class SettingsForm(FlaskForm):
    time_zone = SelectField("Time zone", choices=_zones, description="For every page and report.")
    classifier = SelectField(
        "Beat classifier",
        choices=list(CLASSIFIERS),
        description="For new beats, and for recordings that a doctor has analysed again.",
    )
    two_step = SelectField(
        "Require two-step sign-in",
        choices=options({"optional": "Of nobody", "staff": "Of staff", "everyone": "Of everyone"}),
        description="Those without it must set it up before they see anything, or use the API.",
    )
    idle_minutes = IntegerField(
        "Sign out after idle minutes",
        [InputRequired(), NumberRange(5, 720)],
        description="An open live view does not count as activity. Every sign-in ends after 12 h.",
    )
    retention_days = IntegerField(
        "Keep recordings for days",
        [Optional(), NumberRange(7, 36500)],
        description="Empty keeps them for ever. Older ones are deleted with their ECG, beats and "
        "episodes, once their alerts are closed. Records, alerts, notes, "
        "signed reports and the audit log stay.",
    )
    understood = BooleanField("Delete them for good")


@blueprint.route("", methods=["GET", "POST"])
@allow("admin")
def edit() -> Any:
    clinic = current_user.clinic
    form, doomed = SettingsForm(obj=clinic), 0
    if form.validate_on_submit():
        changed = {n: form[n].data for n in _SETTINGS if form[n].data != getattr(clinic, n)}
        if (days := changed.get("retention_days")) and not form.understood.data:
            doomed = db.scalar(select(func.count(Recording.id)).where(older_than(days))) or 0
        if not doomed:
            with change("The settings are saved."):
                for name, value in changed.items():
                    setattr(clinic, name, value)
                    words = f"{form[name].label.text}: {value or 'for ever'}"
                    trail.record("change", detail=words)
            return redirect(url_for(".edit"))
    return render_template("admin/settings.html", form=form, doomed=doomed, classifiers=CLASSIFIERS)
