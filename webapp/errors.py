"""Errors in the form that the caller reads: a page, JSON or a line of text."""

import logging

import psycopg
import psycopg_pool
import sqlalchemy.exc
from apiflask import APIFlask, HTTPError
from flask import Response, jsonify, make_response, render_template, request
from werkzeug.exceptions import HTTPException, InternalServerError

log = logging.getLogger(__name__)

DEVICE_PATHS = ("/store", "/batch", "/d/")
_OVERLOADED = (
    psycopg.OperationalError,
    psycopg_pool.PoolTimeout,
    sqlalchemy.exc.OperationalError,
    sqlalchemy.exc.TimeoutError,
)
_PLAIN_WORDS = {
    403: "Your role does not have access to this.",
    404: "There is nothing here, or you do not have access to it.",
    500: "Something went wrong on our side. Please try again.",
}


def is_api_request() -> bool:
    return request.path.startswith("/api/")


def is_device_request() -> bool:
    return request.path.startswith(DEVICE_PATHS)


def error_response(status: int, message: str, **more: object) -> Response:
    if is_api_request() or request.accept_mimetypes.best == "application/json":
        return make_response(jsonify(message=message, **more), status)
    if is_device_request():
        return Response(message, status, mimetype="text/plain")
    return make_response(render_template("error.html", status=status, message=message), status)


def _http_error(error: HTTPException) -> Response:
    status = error.code or 500
    is_stock = error.description == type(error).description
    message = _PLAIN_WORDS.get(status) if is_stock else None
    response = error_response(status, message or error.description or error.name)
    response.headers.extend((k, v) for k, v in error.get_headers() if k != "Content-Type")
    if status == 401:
        response.headers["WWW-Authenticate"] = "Bearer"
    return response


def _invalid_input(error: HTTPError) -> Response:
    return error_response(error.status_code, error.message or "Bad request", detail=error.detail)


def _overloaded(error: Exception) -> Response:
    log.warning("The database is busy or away (%s)", type(error).__name__)
    response = error_response(503, "Nabz is busy or its database is away. Try again shortly.")
    response.headers["Retry-After"] = "2"
    return response


def _unexpected(_error: Exception) -> Response:
    # The endpoint, not the path: a path may hold a device key.
    log.exception("%s failed", request.endpoint)
    return _http_error(InternalServerError())


def register(app: APIFlask) -> None:
    app.register_error_handler(HTTPException, _http_error)
    app.register_error_handler(HTTPError, _invalid_input)
    for kind in _OVERLOADED:
        app.register_error_handler(kind, _overloaded)
    if not app.testing:
        app.register_error_handler(Exception, _unexpected)
