"""A doctor correcting a recording through the portal's own routes."""

import io

from ecg.results import Beats
from ecg.synthetic import synthesize
from ecg.writers import Export, edf
from models.beats import load_beats
from models.episode import load_episodes
from webapp.uploads.service import store_upload

JSON = {"Accept": "application/json"}


def edf_of(waveform):
    return b"".join(edf.write(Export(waveform, Beats.of([]))))


def upload(cast, rhythm="ventricular_ectopy", seconds=120, file=None, patient=None):
    """The doctor's desk with a newly analysed recording on it."""
    name, data = file or ("heart.edf", edf_of(synthesize(seconds, rhythm=rhythm, seed=1)[0]))
    with cast.session() as session:
        files = [(name, io.BytesIO(data))]
        recording = store_upload(session, (patient or cast.patient).id, files)
    cast.work()
    return Desk(cast, recording.id)


class Desk:
    def __init__(self, cast, recording_id):
        self.cast, self.id, self.url = cast, recording_id, f"/recordings/{recording_id}"
        self.client = cast.signed_in(cast.doctor)

    def get(self, path, **query):
        response = self.client.get(self.url + path, query_string=query, headers=JSON)
        assert response.status_code == 200, response.text
        return response.json

    def post(self, action, **body):
        body["action"] = action
        return self.client.post(f"{self.url}/corrections", json=body, headers=JSON)

    def do(self, action, **body):
        response = self.post(action, **body)
        assert response.status_code == 200, response.text
        return response.json

    def relabel_cards(self, was, label):
        """Relabel every card that has the label `was`."""
        worklist = self.get("/review/worklist")
        until_s = worklist["until_s"]
        return [
            self.do("card", label=label, key=card["key"], count=card["count"], until_s=until_s)
            for card in worklist["cards"]
            if card["label"] == was
        ]

    def analyse_again(self):
        assert self.client.post(f"{self.url}/analysis").status_code == 302
        self.cast.work()

    def beats(self, automatic=False):
        with self.cast.session() as session:
            return load_beats(session, self.id, automatic=automatic)

    def episodes(self, kind=None):
        with self.cast.session() as session:
            return [row for row in load_episodes(session, self.id) if kind in (None, row.kind)]

    def summary(self):
        return self.cast.api().get(f"/api/v1{self.url}").json["summary"]

    def everything(self):
        beats = self.beats()
        episodes = [row.episode for row in self.episodes()]
        return beats.time_s.tolist(), beats.label.tolist(), episodes, self.summary()
