"""`POST /batch`: a stretch of samples, peaks and device state. docs/protocol.md has the format."""

from flask import Blueprint, Response, request
from werkzeug.exceptions import RequestEntityTooLarge

from ecg.batch_format import MAX_BYTES, decode
from ecg.errors import InputError
from webapp.access import ANYONE, allow
from webapp.db import db
from webapp.ingest.batch import refuse, store_batch
from webapp.ingest.fairness import take_the_long_way
from webapp.ingest.identity import credential, identify

blueprint = Blueprint("batch", __name__)


@blueprint.post("/batch", strict_slashes=False, merge_slashes=False)
@blueprint.post("/d/<key>/batch", strict_slashes=False, merge_slashes=False)
@allow(ANYONE)
def receive(key: str | None = None) -> Response:
    presented = credential(key)
    request.max_content_length = MAX_BYTES
    try:
        batch = decode(request.get_data())
    except RequestEntityTooLarge:
        identify(db, presented)
        refuse(413, f"A batch may have at most {MAX_BYTES} bytes.")
    except InputError as error:
        identify(db, presented)
        refuse(400, str(error))
    with take_the_long_way(presented):
        store_batch(presented, batch)
    return Response(f"OK {batch.sequence}", mimetype="text/plain")
