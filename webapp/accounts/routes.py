"""Signing in and out."""

import re
from typing import Any

from flask import Blueprint, redirect, render_template, request, session, url_for
from flask_login import current_user, login_user, logout_user
from flask_wtf import FlaskForm
from wtforms import EmailField, PasswordField
from wtforms.validators import InputRequired

from models.clinic import all_clinics
from webapp import navigation
from webapp.access import ANYONE, SIGNED_IN, allow
from webapp.accounts.identity import user_with_password
from webapp.forms import lower

blueprint = Blueprint("accounts", __name__)
_LOCAL_PATH = re.compile(r"/(?![/\\])[!-~]*")


class LoginForm(FlaskForm):
    email = EmailField("E-mail", [InputRequired()], filters=[lower])
    password = PasswordField("Password", [InputRequired()])


@blueprint.get("/")
@allow(*SIGNED_IN)
def home() -> Any:
    return redirect(url_for(navigation.links("main")[0].endpoint))


@blueprint.route("/login", methods=["GET", "POST"])
@allow(ANYONE)
def login() -> Any:
    form = LoginForm()
    if form.validate_on_submit():
        if user := user_with_password(form.email.data, form.password.data):
            session.clear()
            login_user(user)
            wanted = request.args.get("next", "")
            return redirect(wanted if _LOCAL_PATH.fullmatch(wanted) else url_for(".home"))
        form.password.errors = ["The address or the password is wrong."]
    elif current_user.is_authenticated:
        return redirect(url_for(".home"))
    return render_template("accounts/login.html", form=form, is_empty=not all_clinics())


@blueprint.post("/logout")
@allow(*SIGNED_IN)
def logout() -> Any:
    logout_user()
    session.clear()
    return redirect(url_for(".login"))
