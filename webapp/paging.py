"""Lists that are shown a page at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any
from urllib.parse import urlencode

from flask import request
from sqlalchemy import Select

from webapp.db import db


@dataclass(frozen=True)
class Page:
    items: Sequence[Any]
    number: int
    previous_url: str | None
    next_url: str | None


def paged(query: Select[*tuple[Any, ...]], size: int = 25) -> Page:
    """The rows of `?page=N`; single objects where the query selects one."""
    number = min(max(request.args.get("page", 1, type=int), 1), 10**6)
    result = db.execute(query.limit(size + 1).offset((number - 1) * size))
    rows = (result.scalars() if len(result.keys()) == 1 else result).all()

    def url(page: int) -> str:
        return "?" + urlencode(request.args.to_dict() | {"page": str(page)})

    previous_url = url(number - 1) if number > 1 else None
    return Page(rows[:size], number, previous_url, url(number + 1) if len(rows) > size else None)
