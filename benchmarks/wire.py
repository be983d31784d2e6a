"""A minimal keep-alive HTTP client, so that the load costs little of the cores it measures."""

import asyncio


class Connection:
    def __init__(self, port: int) -> None:
        self._port = port
        self._streams: tuple[asyncio.StreamReader, asyncio.StreamWriter] | None = None

    async def request(self, path: str, body: bytes | None = None) -> int:
        """The status of a GET, or with a body of a POST."""
        if self._streams is None:
            self._streams = await asyncio.open_connection("127.0.0.1", self._port)
        reader, writer = self._streams
        method, length = ("POST", f"Content-Length: {len(body)}\r\n") if body else ("GET", "")
        writer.write(
            f"{method} {path} HTTP/1.1\r\nHost: a\r\n{length}\r\n".encode() + (body or b"")
        )
        head = (await reader.readuntil(b"\r\n\r\n")).lower()
        await reader.readexactly(int(head.partition(b"content-length:")[2].split()[0]))
        if b"connection: close" in head:
            self.close()
        return int(head[9:12])

    def close(self) -> None:
        if self._streams is not None:
            self._streams[1].close()
            self._streams = None
