"""A report as its reader and its signer meet it."""

import html
import io
import re

from pypdf import PdfReader
from sqlalchemy import select

from models.report import Report


def pages(response):
    assert response.mimetype == "application/pdf"
    return [
        " ".join(page.extract_text().split()) for page in PdfReader(io.BytesIO(response.data)).pages
    ]


def submit(client, url, **fields):
    """Fill in and send the report page's form, as the doctor sees it now."""
    page = client.get(url).text
    hidden = dict(re.findall(r'name="(fingerprint|shown_s|warned)"[^>]* value="([^"]*)"', page))
    return client.post(
        url,
        data={name: html.unescape(value) for name, value in hidden.items()} | fields,
        follow_redirects=True,
    )


def reports(cast):
    with cast.session() as session:
        return session.scalars(select(Report).order_by(Report.created_at)).all()
