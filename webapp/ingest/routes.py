"""`GET /store/<value>`: one R peak per request, as the original firmware sends it."""

from flask import Blueprint, Response, abort, request

from webapp.access import ANYONE, allow
from webapp.db import db
from webapp.ingest.counter import WRAP, parse_counter
from webapp.ingest.fairness import take_the_long_way
from webapp.ingest.identity import credential, identify
from webapp.ingest.store import store_peak

blueprint = Blueprint("ingest", __name__)
# The ESP8266 client follows no redirect, so no spelling of the address may cause one.
_AS_SENT = {"strict_slashes": False, "merge_slashes": False}


@blueprint.get("/store/", **_AS_SENT)
@blueprint.get("/store/<path:value>", **_AS_SENT)
@blueprint.get("/d/<key>/store/", **_AS_SENT)
@blueprint.get("/d/<key>/store/<path:value>", **_AS_SENT)
@allow(ANYONE)
def store(value: str = "", key: str | None = None) -> Response:
    presented = credential(key)
    sample, boot = parse_counter(value.rstrip("/")), parse_counter(request.args.get("boot", ""))
    if sample is None or (boot is None and "boot" in request.args):
        identify(db, presented)
        name = "value" if sample is None else "boot id"
        abort(400, f"The {name} must be a whole number from 0 to {WRAP - 1}.")
    if request.method == "HEAD":
        identify(db, presented)
    else:
        with take_the_long_way(presented):
            store_peak(presented, sample, boot)
    return Response("OK", mimetype="text/plain")
