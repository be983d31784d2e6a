"""Uploads of made-up hearts, and what became of them."""

import io

from ecg.results import Beats
from ecg.synthetic import synthesize
from ecg.writers import Export, edf, wfdb_record


def edf_file(seconds=30, started_at=None, **heart):
    waveform, _ = synthesize(seconds, **heart)
    return {"strip.edf": b"".join(edf.write(Export(waveform, Beats.of([]), (), started_at)))}


def wfdb_files(waveform):
    members = wfdb_record.files(Export(waveform, Beats.of([])), "rec")
    return {name: b"".join(pieces) for name, pieces in members if not name.endswith(".atr")}


def form(files, **fields):
    return {"file": [(io.BytesIO(content), name) for name, content in files.items()], **fields}


def analysed(cast, files, **fields):
    """The API's view of a recording of these files, once the worker has had it."""
    api = cast.api()
    reply = api.post(f"/api/v1/patients/{cast.patient.id}/recordings", data=form(files, **fields))
    assert reply.status_code == 202, reply.json
    cast.work()
    return api.get(reply.location).json
