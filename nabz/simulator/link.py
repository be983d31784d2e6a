"""One kept-open connection to a server, over which a request is repeated until acknowledged."""

import http.client
import random
import ssl
import threading
import time
from collections.abc import Callable
from email.utils import parsedate_to_datetime
from urllib.parse import urlsplit

_TIMEOUT_S = 10.0
_FIRST_BACKOFF_S = 0.1
_MAX_BACKOFF_S = 5.0
_MAX_RETRY_AFTER_S = 3600.0


class PlaybackError(Exception):
    """Playing cannot go on. The message is one line and names the cause."""


class Stopped(Exception):
    """The stop event was set."""


class Link:
    def __init__(
        self,
        url: str,
        key: str,
        stop: threading.Event,
        patience_s: float,
        on_trouble: Callable[[str], None],
    ) -> None:
        if not key or not all("!" <= character <= "~" for character in key):
            raise PlaybackError("The device key must be ASCII text with no spaces.")
        try:
            parts = urlsplit(url)
            if parts.scheme not in ("http", "https") or not parts.hostname:
                raise ValueError("it must begin with http:// or https:// and a host")
            if parts.query or not all("!" <= character <= "~" for character in parts.path):
                raise ValueError("it can have a plain path, but no query")
            secure = parts.scheme == "https"
            kind = http.client.HTTPSConnection if secure else http.client.HTTPConnection
            self._connection = kind(parts.hostname, parts.port or kind.default_port)
        except (ValueError, http.client.InvalidURL) as error:
            raise PlaybackError(f"The server's address cannot be used: {error}.") from None
        self._connection.timeout = _TIMEOUT_S
        self._base = parts.path.rstrip("/")
        self._headers = {"Authorization": f"Bearer {key}", "User-Agent": "nabz-replay"}
        self._stop = stop
        self._patience_s = patience_s
        self._on_trouble = on_trouble
        self.retries = 0

    def close(self) -> None:
        self._connection.close()

    def deliver(self, path: str, receipt: str, body: Callable[[], bytes] | None = None) -> None:
        """Returns once the server answers with `receipt`. `body` is made anew for each try."""
        give_up_at = time.monotonic() + self._patience_s
        backoff_s = _FIRST_BACKOFF_S
        failures = 0
        while failure := self._attempt(path, receipt, body() if body else None):
            cause, retry_after_s = failure
            self.retries += 1
            failures += 1
            if retry_after_s is not None:
                # A server that says when to come back is alive, however long it takes.
                wait_s = max(retry_after_s, _FIRST_BACKOFF_S)
                give_up_at = time.monotonic() + wait_s + self._patience_s
            elif failures == 1:
                # Most often the server has only closed an idle connection.
                continue
            elif time.monotonic() >= give_up_at:
                raise PlaybackError(f"Gave up on the server after {self._patience_s:g} s: {cause}.")
            else:
                wait_s = backoff_s * random.uniform(0.5, 1)
                backoff_s = min(2 * backoff_s, _MAX_BACKOFF_S)
            if failures == 2:
                self._on_trouble(f"Retrying: {cause}.")
            if self._stop.wait(wait_s):
                raise Stopped

    def _attempt(
        self, path: str, receipt: str, body: bytes | None
    ) -> tuple[str, float | None] | None:
        """None on success, else a passing cause and the wait that the server asked for."""
        method, headers = "GET", self._headers
        if body is not None:
            method, headers = "POST", {**headers, "Content-Type": "application/octet-stream"}
        try:
            self._connection.request(method, self._base + path, body, headers)
            response = self._connection.getresponse()
            text = response.read().decode("utf-8", "replace").strip()
        except ssl.SSLCertVerificationError as error:
            cause = error.verify_message
            raise PlaybackError(f"The server's certificate is not trusted: {cause}.") from None
        except (OSError, http.client.HTTPException) as error:
            self._connection.close()
            return str(error) or type(error).__name__, None
        status = response.status
        if status == 200 and text == receipt:
            return None
        if status in (408, 429) or status >= 500:
            return f"the server answered {status}", _seconds(response.getheader("Retry-After"))
        if status == 401:
            raise PlaybackError("The server does not know this device key (401).")
        if status < 400 or status == 404:
            raise PlaybackError(f"This address does not answer as a Nabz server does ({status}).")
        cause = "".join(c if c.isprintable() else " " for c in text[:200])
        raise PlaybackError(f"The server refused the data ({status}): {cause}")


def _seconds(retry_after: str | None) -> float | None:
    """A Retry-After header, which holds either seconds or a date."""
    if not retry_after:
        return None
    try:
        if retry_after.isdigit():
            wait_s = float(retry_after)
        else:
            wait_s = parsedate_to_datetime(retry_after).timestamp() - time.time()
    except ValueError:
        return None
    return min(wait_s, _MAX_RETRY_AFTER_S)
