"""Answers a device's ordinary request before Flask sees it, since that is most of the traffic."""

import io
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

from werkzeug.exceptions import HTTPException
from werkzeug.wrappers import Request

from ecg.batch_format import MAX_BYTES, decode
from ecg.errors import InputError
from services import enqueue
from webapp.ingest import batch
from webapp.ingest.counter import parse_counter
from webapp.ingest.fairness import take_turn
from webapp.ingest.group_commit import Arrival, Beat, store_next
from webapp.ingest.identity import credential

_STORE = re.compile(r"(?:/d/(?P<key>\w+))?/store/(?P<value>\w+)/?", re.ASCII)
_BATCH = re.compile(r"(?:/d/(?P<key>\w+))?/batch", re.ASCII)
HEADERS = (
    ("Content-Type", "text/plain; charset=utf-8"),
    ("Cache-Control", "no-store"),
    ("X-Content-Type-Options", "nosniff"),
)


class Plain(NamedTuple):
    """A request that may be a device's next, and the answer if it is."""

    arrival: Arrival
    reply: bytes


def with_fast_path(app: WSGIApplication) -> WSGIApplication:
    """Whatever is not a known device's next beat or batch goes on, unstored, to `app`."""

    def serve(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        # Raising leaves the turn unserved, and the route words any refusal.
        with suppress(HTTPException, LookupError):
            if plain := plain_request(environ):
                with take_turn(plain.arrival.presented):
                    if not store_next(plain.arrival):
                        raise LookupError
                enqueue.new_data()
                start_response("200 OK", [*HEADERS, ("Content-Length", str(len(plain.reply)))])
                return [plain.reply]
        return app(environ, start_response)

    return serve


def plain_request(environ: WSGIEnvironment) -> Plain | None:
    """What a well-formed `/store` or `/batch` request reports. A body can still be read after."""
    path, method = environ.get("PATH_INFO", ""), environ["REQUEST_METHOD"]
    with suppress(HTTPException, InputError):
        if method == "GET" and (store := _STORE.fullmatch(path)):
            return _beat(store["key"], store["value"], Request(environ, populate_request=False))
        if method == "POST" and (posted := _BATCH.fullmatch(path)):
            return _batch(posted["key"], Request(environ, populate_request=False))
    return None


def _beat(key: str | None, value: str, request: Request) -> Plain | None:
    given_boot = request.args.get("boot") if request.query_string else None
    sample, boot = parse_counter(value), parse_counter(given_boot or "")
    if sample is None or (boot is None and given_boot is not None):
        return None
    return Plain(Beat(credential(key, request), sample, boot), b"OK")


def _batch(key: str | None, request: Request) -> Plain | None:
    if not 0 < (request.content_length or 0) <= MAX_BYTES:
        return None
    presented = credential(key, request)
    body = request.get_data()
    request.environ["wsgi.input"] = io.BytesIO(body)
    sent = decode(body)
    packed = batch.for_group_commit(presented, sent)
    return packed and Plain(packed, f"OK {sent.sequence}".encode())
