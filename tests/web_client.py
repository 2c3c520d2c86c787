"""The web app's server on the folder `own`, driven through its requests."""

from pathlib import Path

from heartnet.app import routes
from heartnet.app.folder import Folder
from heartnet.app.predictor import Predictor
from heartnet.audio.stream import Reading
from heartnet.findings.api import load_murmur_model

OWN = Path("own")
MANIFEST = OWN / "manifest.csv"


class Page:
    def __init__(self, model=None, folder=OWN):
        self.predictor = Predictor(Folder(folder, Reading()), model or load_murmur_model())
        self.client = routes.create_app(self.predictor).test_client()

    def listing(self):
        return self.client.get("/api/recordings?search").json

    def listed(self):
        return {row["name"]: row for row in self.listing()["recordings"]}

    def address(self, name):
        return f"/api/recordings/{self.listed()[name]['key']}"

    def open(self, name):
        return self.client.get(self.address(name)).json

    def save(self, name, label="", subject="", states=None, version=None, headers=None, **further):
        edit = {"label": label, "subject": subject, "states": states, **further}
        edit["version"] = self.open(name)["saved"]["version"] if version is None else version
        return self.client.put(self.address(name), json=edit, headers=headers)

    def bring(self, name, content, **cells):
        return self.client.post("/api/recordings", query_string={"name": name, **cells}, data=content)

    def settle(self, restore=(), keep=()):
        assert self.client.post("/api/differences", json={"restore": restore, "keep": keep}).status_code == 200
