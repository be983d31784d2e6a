"""What all API routes share: the prefix, tokens, and pages of items."""

from collections.abc import Callable
from typing import Any

from apiflask import APIBlueprint, Schema, fields
from apiflask.validators import Range
from flask import request, url_for
from sqlalchemy import Select

from webapp.db import db


def api_blueprint(name: str, tag: str) -> APIBlueprint:
    return APIBlueprint(name, __name__, tag=tag, url_prefix="/api/v1")


def file_reply(*mimetypes: str) -> dict[str, Any]:
    """For `@blueprint.doc(**file_reply(...))` on a route that answers with a file."""
    content = {
        mimetype: {"schema": {"type": "object"} if mimetype.endswith("json") else {}}
        for mimetype in mimetypes
    }
    return {"responses": {200: {"description": "The file", "content": content}}}


class PageQuery(Schema):
    limit = fields.Integer(
        load_default=500, validate=Range(1, 5000), metadata={"description": "Items on a page."}
    )
    offset = fields.Integer(
        load_default=0, validate=Range(0, 2**31), metadata={"description": "Items to skip."}
    )


def page_of(item: type[Schema]) -> type:
    return Schema.from_dict(
        {
            "items": fields.List(fields.Nested(item), required=True),
            "next": fields.String(
                required=True, allow_none=True, metadata={"description": "The next page's address."}
            ),
        },
        name=f"{item.__name__}Page",
    )


def next_url(**position: Any) -> str:
    arguments: dict[str, Any] = request.args.to_dict() | position
    # A query argument must not pass for one of url_for's own, such as _scheme.
    arguments = {name: value for name, value in arguments.items() if name[:1].isalpha()}
    arguments.pop("endpoint", None)
    return url_for(request.endpoint or "", **arguments | (request.view_args or {}), _external=True)


def paginate(
    query: Select[Any], page: dict[str, Any], present: Callable[[Any], Any] = lambda row: row
) -> dict[str, Any]:
    limit, offset = page["limit"], page["offset"]
    rows = db.scalars(query.limit(limit + 1).offset(offset)).all()
    return {
        "items": [present(row) for row in rows[:limit]],
        "next": next_url(offset=offset + limit) if len(rows) > limit else None,
    }
