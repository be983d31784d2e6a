"""What all forms share."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from flask_wtf import FlaskForm
from wtforms import Field, SelectChoice, StringField, ValidationError
from wtforms.validators import DataRequired, Length

View = TypeVar("View", bound=Callable[..., Any])


def accepts(max_bytes: int) -> Callable[[View], View]:
    """Raise a view's limit on the request's size, for callers whose role it allows."""

    def declare(view: View) -> View:
        view.__dict__["max_bytes"] = max_bytes
        return view

    return declare


def tidy(value: str | None) -> str:
    """A field filter. PostgreSQL's text cannot hold NUL.

    A browser counts a line break as one character and sends two, which a limit must not count.
    """
    return (value or "").replace("\0", "").replace("\r\n", "\n").strip()


def lower(value: str | None) -> str:
    return tidy(value).lower()


def one_line(value: str | None) -> str:
    return " ".join(tidy(value).split())


def line_field(label: str, *, required: bool = False, most: int = 200, **more: Any) -> StringField:
    checks = [DataRequired("Fill this in.")] if required else []
    return StringField(label, [*checks, Length(max=most)], filters=[one_line], **more)


def options(labels: Mapping[Any, str]) -> list[SelectChoice]:
    return [SelectChoice(value, label) for value, label in labels.items()]


def is_email_address(text: str) -> bool:
    """Unlike WTForms' own check, this takes the internal domains that clinics use."""
    local, _, domain = text.partition("@")
    odd = any(c.isspace() or c in '<>,;"()@' or not c.isprintable() for c in local + domain)
    return bool(local and domain) and not odd and len(text) <= 254


def email_address(_form: FlaskForm, field: Field) -> None:
    if not is_email_address(field.data):
        raise ValidationError("This is not an e-mail address.")
