import hashlib
import io
import threading
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from heartnet.datasets.physionet2016 import read_physionet2016


class Handler(SimpleHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        if self.path in self.server.fail_once:
            self.server.fail_once.remove(self.path)
            self.send_error(503)
        else:
            super().do_GET()

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("HEARTNET_DATA", str(tmp_path / "data"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path / "site")) as server:
        server.requests, server.fail_once, server.url = [], [], f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return content.getvalue()


def publish(files):
    for name, content in files.items():
        Path("site", name).parent.mkdir(parents=True, exist_ok=True)
        Path("site", name).write_bytes(content)
    Path("site/SHA256SUMS.txt").write_text(
        "".join(f"{hashlib.sha256(content).hexdigest()} {name}\n" for name, content in files.items())
    )


PHYSIONET = {
    "training.zip": zipped({"training-a/a0001.wav": "", "training-a/REFERENCE.csv": "a0001,1"}),
    "annotations.zip": zipped({"a.txt": ""}),
}


def test_a_download_retries_verifies_and_lands_where_readers_look(server, cli):
    publish(PHYSIONET | {"papers/big.pdf": b""})
    server.fail_once.append("/training.zip")
    outcome = cli("download", "physionet2016", "--url", server.url)
    assert outcome.status == 0 and "Terms:" in outcome.out and "Liu et al." in outcome.out
    assert [recording.name for recording in read_physionet2016().recordings] == ["a0001"]
    assert cli("download", "physionet2016", "--url", server.url).status == 0
    assert [server.requests.count(name) for name in ("/training.zip", "/annotations.zip", "/papers/big.pdf")] == [
        2,
        1,
        0,
    ]


def test_circor_comes_file_by_file(server, cli):
    publish({"training_data.csv": b"table", "training_data/1_AV.wav": b"sound"})
    assert cli("download", "circor", "--url", server.url, "--out", "here").status == 0
    assert Path("here/training_data/1_AV.wav").read_bytes() == b"sound"


def test_a_wrong_checksum_leaves_no_file(server, cli):
    publish(PHYSIONET)
    Path("site/training.zip").write_bytes(b"other")
    outcome = cli("download", "physionet2016", "--url", server.url, "--retries", "0")
    assert outcome.status == 1 and "checksum" in outcome.err
    assert not list(Path("data").rglob("training*"))


def test_paths_that_leave_the_folder_are_refused(server, cli):
    publish(PHYSIONET | {"training.zip": zipped({"fine.txt": "", "../../escaped.txt": ""})})
    assert "unsafe path" in cli("download", "physionet2016", "--url", server.url).err
    assert not list(Path().rglob("escaped.txt")) and not list(Path().rglob("fine.txt"))
    publish({"training_data.csv": b"", "training_data/../../escaped.txt": b""})
    assert "unsafe path" in cli("download", "circor", "--url", server.url).err


def test_without_a_connection_it_says_what_to_fetch_and_where_to_put_it(server, cli, monkeypatch):
    monkeypatch.setattr(Handler, "do_GET", lambda self: self.connection.close())
    outcome = cli("download", "physionet2016", "--url", server.url, "--retries", "0")
    assert outcome.status == 1
    assert all(
        text in outcome.err
        for text in ("no connection", "training.zip and annotations.zip", str(Path("data/physionet2016").resolve()))
    )
