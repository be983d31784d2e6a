"""The peer for `benchmarks.ingest`: a bare Flask route that commits one row."""

import os

from flask import Flask
from psycopg_pool import ConnectionPool

app = Flask(__name__)
pool = ConnectionPool(
    os.environ["NABZ_DATABASE_URL"], min_size=1, max_size=8, kwargs={"autocommit": True}, open=True
)


@app.get("/d/<key>/store/<int:value>")
def store(key: str, value: int) -> str:
    with pool.connection() as connection:
        connection.execute("INSERT INTO bare (device, value) VALUES (%s, %s)", (key, value))
    return "OK"
