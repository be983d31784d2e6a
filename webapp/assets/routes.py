"""Plotly's script, served by the app itself."""

import gzip
import re
from functools import cache
from importlib.metadata import distribution
from pathlib import Path

from flask import Blueprint, Response, request

from webapp.access import ANYONE, allow

blueprint = Blueprint("assets", __name__)
_PLOTLY = distribution("plotly")


@cache
def _script(compressed: bool) -> bytes:
    script = Path(str(_PLOTLY.locate_file("plotly/package_data/plotly.min.js"))).read_bytes()
    # Plotly injects a style sheet for maps unless its id is taken. We draw no maps, and the
    # content security policy would refuse the sheet with an error.
    for sheet_id in re.findall(rb'getElementById\("([0-9a-f]{64})"\)', script):
        taken = b'document.head.appendChild(document.createElement("template")).id="%s";\n'
        script = taken % sheet_id + script
    return gzip.compress(script, 5) if compressed else script


@blueprint.get(f"/assets/plotly-{_PLOTLY.version}.js")
@allow(ANYONE)
def plotly() -> Response:
    compressed = bool(request.accept_encodings["gzip"])
    response = Response(_script(compressed), mimetype="text/javascript")
    response.headers["Cache-Control"] = "public, max-age=31536000, immutable"
    response.vary.add("Accept-Encoding")
    if compressed:
        response.content_encoding = "gzip"
    return response
