"""A zip file that is sent while it is being written."""

import zipfile
from collections.abc import Iterable, Iterator

# A name, and the content in pieces.
Member = tuple[str, Iterable[bytes]]


class _Pipe:
    def __init__(self) -> None:
        self._pending = bytearray()

    def write(self, data: bytes, /) -> int:
        self._pending += data
        return len(data)

    def flush(self) -> None:
        """What was written waits for `drain`."""

    def close(self) -> None:
        """There is nothing to release."""

    def drain(self) -> Iterator[bytes]:
        if self._pending:
            yield bytes(self._pending)
            self._pending.clear()


def zipped(members: Iterable[Member]) -> Iterator[bytes]:
    pipe = _Pipe()
    # Samples gain little from a higher level, and take five times as long.
    with zipfile.ZipFile(pipe, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, pieces in members:
            with archive.open(name, "w", force_zip64=True) as file:
                for piece in pieces:
                    file.write(piece)
                    yield from pipe.drain()
    yield from pipe.drain()
