"""The viewer's page."""

import uuid
from typing import Any

from flask import Blueprint, render_template

from webapp import access, navigation
from webapp.access import CLINICAL, allow

blueprint = Blueprint("viewer", __name__)
navigation.add_link("recording", "viewer.view", "Viewer", 20)


@blueprint.get("/recordings/<uuid:recording_id>/viewer")
@allow(*CLINICAL)
def view(recording_id: uuid.UUID) -> Any:
    return render_template("viewer/view.html", recording=access.recording(recording_id))
