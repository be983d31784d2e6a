"""Looking at what the admin's and the account's pages did."""

import re
import secrets

from sqlalchemy import select

from models.audit import AuditEntry
from models.outbox import Delivery
from tests.support.clinic import PASSWORD

NEW_PASSWORD = "lantern otter granite willow"
AS_BROWSER = {"Accept": "text/html,*/*"}


def shown(response, element_id):
    """The text of a secret that a page shows once."""
    return re.search(rf'id="{element_id}">([^<]*)', response.text)[1]


def new_address():
    return f"{secrets.token_hex(4)}@new.test.example"


def visitor(app):
    """An anonymous client at a source address of its own, so with throttles of its own."""
    client = app.test_client()
    client.environ_base["REMOTE_ADDR"] = f"2001:db8::{secrets.token_hex(2)}:{secrets.token_hex(2)}"
    return client


def log_in(client, user, password=PASSWORD):
    return client.post("/login", data={"email": getattr(user, "email", user), "password": password})


def is_signed_in(client):
    return client.get("/account/presence").status_code == 200


def choose_password(client, link, password=NEW_PASSWORD):
    return client.post(link, data={"password": password, "again": password})


def rows(cast, table, *conditions):
    with cast.session() as session:
        return session.scalars(select(table).where(*conditions)).all()


def fresh(cast, row):
    with cast.session() as session:
        return session.get(type(row), row.id)


def entries(cast, **wanted):
    found = rows(cast, AuditEntry, *(getattr(AuditEntry, k) == v for k, v in wanted.items()))
    return sorted(found, key=lambda entry: entry.id)


def mails(cast, address):
    found = rows(cast, Delivery, Delivery.recipient == address)
    return [mail.body for mail in sorted(found, key=lambda mail: mail.created_at)]
