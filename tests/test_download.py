import hashlib
import io
import random
import threading
import time
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from heartnet.core.errors import DataError
from heartnet.datasets.download import SETS, download
from heartnet.datasets.physionet2016 import read_physionet2016


class Handler(SimpleHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_GET(self):
        self.server.requests.append(self.path)
        self.server.clients.add(self.client_address)
        self.server.times.append(time.monotonic())
        if self.path == "/training.zip" and self.server.ranges is not None:
            self.send_in_parts(Path(self.directory, "training.zip").read_bytes())
        elif self.path in self.server.fail_once:
            self.server.fail_once.remove(self.path)
            self.send_response(429)
            self.send_header("Retry-After", "1")
            self.send_header("Content-Length", "0")
            self.end_headers()
        else:
            super().do_GET()

    def send_in_parts(self, content):
        """Break off after 200 kB."""
        start = int(self.headers.get("Range", "bytes=0-")[6:-1])
        self.server.ranges.append(start)
        self.send_response(416 if start >= len(content) else 206 if start else 200)
        self.send_header("Content-Length", str(len(content[start:])))
        self.end_headers()
        self.wfile.write(content[start : start + 200_000])
        self.close_connection = True

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("HEARTNET_DATA", str(tmp_path / "data"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Handler, directory=tmp_path / "site")) as server:
        server.requests, server.fail_once, server.url = [], [], f"http://127.0.0.1:{server.server_port}"
        server.clients, server.times, server.ranges = set(), [], None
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
        "".join(f"{hashlib.sha256(content).hexdigest()} {name}\n" for name, content in files.items()), encoding="utf-8"
    )


PHYSIONET = {
    "training.zip": zipped({"training-a/a0001.wav": "", "training-a/REFERENCE.csv": "a0001,1"}),
    "annotations.zip": zipped({"a.txt": ""}),
}


def test_a_download_waits_as_told_verifies_and_lands_where_readers_look(server, cli):
    publish(PHYSIONET | {"papers/big.pdf": b""})
    server.fail_once.append("/training.zip")
    outcome = cli("download", "physionet2016", "--url", server.url)
    assert outcome.status == 0 and "Terms:" in outcome.out and "Liu et al." in outcome.out
    first, second = (when for when, name in zip(server.times, server.requests) if name == "/training.zip")
    assert second - first >= 1
    assert [recording.name for recording in read_physionet2016().recordings] == ["a0001"]
    assert cli("download", "physionet2016", "--url", server.url).status == 0
    assert [server.requests.count(name) for name in ("/training.zip", "/annotations.zip", "/papers/big.pdf")] == [
        2,
        1,
        0,
    ]


LARGE = PHYSIONET | {"training.zip": zipped({"noise": random.Random(0).randbytes(500_000)})}


def test_a_broken_download_goes_on_where_it_stopped_even_in_the_next_command(server):
    publish(LARGE)
    server.ranges = []
    with pytest.raises(DataError, match="broke off"):
        download("physionet2016", "here", server.url, retries=0)
    download("physionet2016", "here", server.url, retries=1)
    assert Path("here/training.zip").read_bytes() == LARGE["training.zip"] and not list(Path().rglob("*.partial"))
    assert len(server.ranges) == 3 and 100_000 < server.ranges[1] < server.ranges[2] - 100_000


@pytest.mark.parametrize(("size", "ranges"), [(9, []), (9999, []), (9, None)], ids=["wrong", "long", "no ranges"])
def test_a_part_that_cannot_be_continued_is_fetched_anew(size, ranges, server):
    publish(PHYSIONET)
    server.ranges = ranges
    Path(".training.zip.partial").write_bytes(bytes(size))
    download("physionet2016", ".", server.url)
    assert Path("training.zip").read_bytes() == PHYSIONET["training.zip"]


@pytest.mark.parametrize(
    ("name", "files", "edited"),
    [
        ("physionet2016", PHYSIONET, "training/training-a/REFERENCE.csv"),
        ("circor", {"training_data.csv": b"table", "training_data/1.tsv": b"states"}, "training_data/1.tsv"),
    ],
)
def test_a_repeated_download_keeps_the_users_files(name, files, edited, server, caplog):
    publish(files)
    folder = download(name, "here", server.url)
    published, own = (folder / edited).read_bytes(), [folder / edited, (folder / edited).with_name("notes.txt")]
    for path in *own, folder / "SHA256SUMS.txt":
        path.write_bytes(b"mine")
    download(name, "here", server.url)
    assert [path.read_bytes() for path in own] == [b"mine"] * 2 and f"{own[0]} is kept" in caplog.text
    download(name, "here", server.url, overwrite=True)
    assert [path.read_bytes() for path in (*own, folder / "SHA256SUMS.txt")] == [published, b"mine", b"mine"]


def test_circor_comes_over_few_connections_without_unused_files_and_colleagues_can_read_it(server, cli):
    kinds = ("wav", "tsv", "hea", "txt")
    publish({"training_data.csv": b"table"} | {f"training_data/{n}.{kind}": b"x" for n in range(20) for kind in kinds})
    assert cli("download", "circor", "--url", server.url, "--out", "here").status == 0
    files = list(Path("here/training_data").iterdir())
    assert len(files) == 40 and {path.suffix for path in files} == {".wav", ".tsv"}
    assert len(server.clients) <= 5
    assert {path.stat().st_mode for path in files} == {Path("site/training_data.csv").stat().st_mode}


def test_an_archive_that_the_list_lacks_is_still_fetched(server, cli, monkeypatch):
    publish(PHYSIONET)
    publish({"other.txt": b""})
    monkeypatch.setitem(
        SETS["physionet2016"].reported, "training.zip", hashlib.sha256(PHYSIONET["training.zip"]).hexdigest()
    )
    outcome = cli("download", "physionet2016", "--url", server.url)
    assert outcome.status == 0 and len(read_physionet2016().recordings) == 1
    assert "annotations.zip is not in" in outcome.err and "training.zip is not in" not in outcome.err
    Path("site/annotations.zip").write_bytes(PHYSIONET["annotations.zip"][:-9])
    assert "not a whole zip archive" in cli("download", "physionet2016", "--url", server.url).err
    assert server.requests.count("/training.zip") == 1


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
    publish({"training_data.csv": b"", "training_data/../../escaped.wav": b""})
    assert "unsafe path" in cli("download", "circor", "--url", server.url).err


def test_without_a_connection_it_says_what_to_fetch_and_where_to_put_it(server, cli, monkeypatch):
    monkeypatch.setattr(Handler, "do_GET", lambda self: setattr(self, "close_connection", True))
    outcome = cli("download", "physionet2016", "--url", server.url, "--retries", "0")
    assert outcome.status == 1
    assert all(
        text in outcome.err
        for text in ("no connection", "training.zip and annotations.zip", str(Path("data/physionet2016").resolve()))
    )
