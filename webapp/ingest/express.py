"""Takes the plainest `/store` and `/batch` requests straight from the web server's main loop.

Handing a request to a thread and back costs several times what storing its data does. Anything
that is not taken here, or not stored, is parsed anew and served the usual way.
"""

import io
import re
from collections.abc import Callable

from models.settings import settings
from services import enqueue
from webapp.ingest import group_commit
from webapp.ingest.fairness import begin_turn_at_once, end_turn
from webapp.ingest.fast_path import HEADERS, plain_request

# The more devices are connected, the more requests a short wait adds to one commit.
GATHER_PER_CONNECTION_S, LONGEST_GATHER_S = 0.00002, 0.02
# A batch is a second old anyway, and its commit costs more.
BATCHES_GATHER_TIMES = 4

# The head of a request, with only headers that cannot change what it means.
_REQUEST = re.compile(
    r"(?P<method>GET|POST) (?P<path>(?P<key>/d/\w+)?/(?:store/\d+/?|batch))"
    r"(?:\?(?P<query>boot=\d+))? HTTP/1\.(?P<minor>[01])(?P<headers>(?:\r\n[A-Za-z-]+: [ -~]*)*)",
    re.ASCII,
)
# A backlog's long batches are unpacked in a thread, where they hold up nobody.
_LONGEST_HEAD, _LONGEST_BODY = 1000, 8000
_FROM_A_PROXY = {"x-forwarded-for", "x-forwarded-proto"}
_KNOWN = {
    "host",
    "user-agent",
    "accept",
    "accept-encoding",
    "connection",
    "authorization",
    "content-type",
} | _FROM_A_PROXY
_HEAD = "".join(f"{name}: {value}\r\n" for name, value in HEADERS)


def take(
    data: bytes, address: str, connections: int, then: Callable[[bytes | None, bool], None]
) -> bool:
    """Whether `then(reply, keep_alive)` will follow, from another thread. None means unstored."""
    head, ended, body = data.partition(b"\r\n\r\n")
    is_short = ended and len(head) < _LONGEST_HEAD and len(body) < _LONGEST_BODY
    if not (request := is_short and _REQUEST.fullmatch(head.decode("latin-1"))):
        return False
    lines = [line.partition(": ") for line in request["headers"].splitlines()[1:]]
    headers = {name.lower(): value for name, _, value in lines}
    if len(headers) < len(lines):
        return False
    # Exactly one request: a batch has the length that it states, and a beat has no body.
    length = headers.pop("content-length", None)
    is_whole = (
        length == str(len(body)) if request["method"] == "POST" else not body and length is None
    )
    if not is_whole or not headers.keys() <= _KNOWN:
        return False
    has_key = request["key"] or headers.get("authorization", "").startswith("Bearer ")
    # With no key, a device is known by its address, which a proxy changes.
    if not has_key and (headers.keys() & _FROM_A_PROXY or settings().trusted_proxies):
        return False
    usual = "keep-alive" if request["minor"] == "1" else "close"
    keep_alive = headers.get("connection", usual).lower() == "keep-alive"
    plain = plain_request(
        {
            "REQUEST_METHOD": request["method"],
            "PATH_INFO": request["path"],
            "QUERY_STRING": request["query"] or "",
            "REMOTE_ADDR": address,
            "HTTP_AUTHORIZATION": headers.get("authorization", ""),
            "CONTENT_LENGTH": length or "",
            "wsgi.input": io.BytesIO(body),
            "wsgi.input_terminated": True,
        }
    )
    if plain is None or not begin_turn_at_once(plain.arrival.presented):
        return False

    def settle(is_stored: bool) -> None:
        end_turn(plain.arrival.presented, is_stored)
        if is_stored:
            enqueue.new_data()
        then(_reply(request["minor"], keep_alive, plain.reply) if is_stored else None, keep_alive)

    gather_s = GATHER_PER_CONNECTION_S * connections * (BATCHES_GATHER_TIMES if body else 1)
    group_commit.submit(plain.arrival, settle, min(gather_s, LONGEST_GATHER_S))
    return True


def _reply(minor: str, keep_alive: bool, body: bytes) -> bytes:
    connection = "keep-alive" if keep_alive else "close"
    head = f"HTTP/1.{minor} 200 OK\r\nConnection: {connection}\r\n{_HEAD}"
    return f"{head}Content-Length: {len(body)}\r\n\r\n".encode() + body
