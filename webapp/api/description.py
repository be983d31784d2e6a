"""What the OpenAPI description cannot learn from the routes: tokens, roles and errors."""

import json
import re
import warnings
from typing import Any

from apiflask import APIFlask
from flask import current_app

from webapp.access import roles_for

Spec = dict[str, Any]

_INTRODUCTION = (
    "Send a token from your account page as `Authorization: Bearer TOKEN`. It has its owner's "
    "rights. A list has `items`, and `next`: the address of the next page, or null. An error is "
    "JSON with a `message`. Fields may be added to any object. Sensors do not use this API: they "
    "report to `/store` and `/batch`."
)
_ERROR = {
    "type": "object",
    "required": ["message"],
    "properties": {
        "message": {"type": "string"},
        "detail": {"type": "object", "description": "What is wrong with each invalid field."},
    },
}
_ERRORS = {
    "400": "The request is malformed",
    "401": "The token is missing, expired or revoked",
    "403": "The caller's role or account may not do this",
    "404": "There is no such object, or the caller may not see it",
    "422": "A parameter is invalid",
    "429": "Too many attempts; see Retry-After",
    "503": "Nabz is busy; see Retry-After",
}


def register(app: APIFlask) -> None:
    warnings.filterwarnings("ignore", ".* has already been added to the spec", module="apispec")
    app.spec_processor(_complete)


def _complete(spec: Any) -> Spec:
    spec = _without_twins(spec)
    spec["info"]["description"] = _INTRODUCTION
    spec["servers"] = [{"url": "/"}]
    spec["security"] = [{"token": []}]
    spec["tags"] = list({tag["name"]: tag for tag in spec["tags"]}.values())
    schemas = spec["components"]["schemas"]
    for stock in ("HTTPError", "ValidationError"):
        schemas.pop(stock, None)
    for schema in schemas.values():
        if schema.get("additionalProperties") is False:
            del schema["additionalProperties"]
    schemas["Error"] = _ERROR
    for rule in current_app.url_map.iter_rules():
        path = spec["paths"].get(re.sub(r"<(?:\w+:)?(\w+)>", r"{\1}", rule.rule), {})
        for method in rule.methods or ():
            if operation := path.get(method.lower()):
                _describe(operation, rule.endpoint, re.findall(r"<uuid:(\w+)>", rule.rule))
    return spec


def _without_twins(spec: Spec) -> Spec:
    """APIFlask names an object twice (Patient, Patient1) if it is both listed and returned."""
    schemas = spec["components"]["schemas"]
    twins = [n for n in schemas if n.endswith("1") and schemas.get(n[:-1]) == schemas[n]]
    for name in twins:
        del schemas[name]
    text = json.dumps(spec)
    for name in twins:
        text = text.replace(f'/schemas/{name}"', f'/schemas/{name[:-1]}"')
    return json.loads(text)


def _describe(operation: Spec, endpoint: str, ids: list[str]) -> None:
    operation["operationId"] = endpoint.replace(".", "_").removeprefix("api_")
    operation["x-roles"] = list(roles_for(endpoint))
    for parameter in operation.get("parameters", []):
        if parameter["name"] in ids:
            parameter["schema"] = {"type": "string", "format": "uuid"}
    responses = {str(status): reply for status, reply in operation["responses"].items()}
    for status, meaning in _ERRORS.items():
        if status in responses or status not in ("404", "422"):
            responses[status] = {"description": meaning}
    for status, reply in responses.items():
        if int(status) >= 400:
            schema = {"$ref": "#/components/schemas/Error"}
            reply["content"] = {"application/json": {"schema": schema}}
    operation["responses"] = dict(sorted(responses.items()))
