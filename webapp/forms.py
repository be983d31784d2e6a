"""What all forms share."""

from flask_wtf import FlaskForm
from wtforms import Field, ValidationError


def tidy(value: str | None) -> str:
    """A field filter. PostgreSQL's text cannot hold NUL."""
    return (value or "").replace("\0", "").strip()


def lower(value: str | None) -> str:
    return tidy(value).lower()


def email_address(_form: FlaskForm, field: Field) -> None:
    """Unlike WTForms' own check, this takes the internal domains that clinics use."""
    local, _, domain = field.data.partition("@")
    odd = any(c.isspace() or c in '<>,;"()@' or not c.isprintable() for c in local + domain)
    if not local or not domain or odd or len(field.data) > 254:
        raise ValidationError("This is not an e-mail address.")
