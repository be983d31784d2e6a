"""One JSON object per log line, with no patient data and no secret."""

import json
import logging
import traceback
from datetime import UTC, datetime

from models.settings import settings


class JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry: dict[str, object] = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "pid": record.process,
            "message": _message(record),
        }
        if record.exc_info and (error := record.exc_info[1]):
            # An exception's own text may quote a row or a file, so only its type and place stay.
            entry["error"] = type(error).__name__
            entry["stack"] = [
                f"{frame.filename}:{frame.lineno} in {frame.name}"
                for frame in traceback.extract_tb(error.__traceback__)
            ]
        return json.dumps(entry, ensure_ascii=False)


def _message(record: logging.LogRecord) -> str:
    if record.name == "celery.app.trace" and isinstance(record.args, dict):
        return f"Task {record.args.get('name')} {record.args.get('description', 'finished')}"
    if record.name == "gunicorn.error" and "request" in str(record.msg).lower():
        # Gunicorn quotes the request line, where a device key may stand.
        return "A request was malformed or broke off"
    return record.getMessage()


def configure() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    # It repeats each failed attempt of every pool while the database is away.
    logging.getLogger("psycopg.pool").setLevel(logging.ERROR)
    for ours in ("nabz", "webapp", "workers", "services", "models"):
        logging.getLogger(ours).setLevel(settings().log_level)
