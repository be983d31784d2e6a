"""Requests a second of `/store`, beside a bare Flask route that commits one row.

    python -m benchmarks.ingest

Both run under the same gunicorn settings on the same PostgreSQL, in alternating rounds. No worker
runs, since the peer has no analysis; `benchmarks.fleet` measures everything together.
"""

import asyncio
import itertools
import os
import socket
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from benchmarks.harness import Site, seeded
from benchmarks.wire import Connection
from models.db import connections

DEVICES, CONNECTIONS, ROUNDS, ROUND_S = 256, 8, 5, 2.5
_values = itertools.count(360_000)


@contextmanager
def gunicorn(app: str) -> Iterator[int]:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        arguments = ["-c", "python:webapp.gunicorn_config", f"--bind=fd://{listener.fileno()}", app]
        with subprocess.Popen(
            [sys.executable, "-m", "gunicorn", *arguments],
            pass_fds=[listener.fileno()],
            env=os.environ | {"NABZ_DATABASE_URL": connections.conninfo()},
        ) as process:
            try:
                yield listener.getsockname()[1]
            finally:
                process.terminate()


async def rate(site: Site, port: int) -> float:
    async def drive(first: int) -> int:
        connection, done = Connection(port), 0
        for sensor in itertools.cycle(site.sensors[first::CONNECTIONS]):
            if time.monotonic() > end:
                break
            status = await connection.request(f"/d/{sensor.key}/store/{next(_values)}")
            assert status == 200, status
            done += 1
        connection.close()
        return done

    await Connection(port).request(f"/d/{site.sensors[0].key}/store/{next(_values)}")
    end = time.monotonic() + ROUND_S
    return sum(await asyncio.gather(*map(drive, range(CONNECTIONS)))) / ROUND_S


def main() -> None:
    with seeded(DEVICES) as site:
        with connections.connect_as_owner() as connection:
            connection.execute(
                "CREATE TABLE bare (id bigserial PRIMARY KEY, device text, value int8)"
            )
        with gunicorn("wsgi:app") as ours, gunicorn("benchmarks.bare_app:app") as bare:
            rounds = [[asyncio.run(rate(site, p)) for p in (ours, bare)] for _ in range(ROUNDS + 1)]
    # The first round opens the sessions.
    nabz, peer = (statistics.median(column) for column in zip(*rounds[1:], strict=True))
    print(
        f"/store {nabz:.0f} requests/s, bare Flask {peer:.0f} requests/s, ratio {nabz / peer:.2f}"
    )


if __name__ == "__main__":
    main()
