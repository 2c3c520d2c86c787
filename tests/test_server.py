"""The page's server, through its requests."""

import base64
import io
import os
import time
from pathlib import Path

import numpy as np
import pytest
import soundfile
from helpers import heart, read_rows, write_wav
from scipy.signal import find_peaks, hilbert, periodogram
from web_client import MANIFEST, OWN, Page

import heartnet
from heartnet.app import routes
from heartnet.app.views import Views
from heartnet.datasets.annotations import read_annotation
from heartnet.datasets.manifest import read_manifest
from heartnet.segmentation.states import Segmentation


@pytest.fixture
def page(murmur):
    write_wav(OWN / "a.wav", murmur[0])
    write_wav(OWN / "ward/b.wav", heart()[0])
    opened = Page()
    yield opened
    opened.predictor.close()


def files():
    return {path.as_posix(): path.read_bytes() for path in Path().rglob("*") if path.is_file() and path.name != "lock"}


def copies():
    return [path.read_bytes() for path in sorted(OWN.glob(".heartnet/replaced/**/*.*"))]


def test_the_findings_are_those_of_analyse_and_looking_writes_nothing(page):
    before, opened = files(), page.open("a.wav")
    assert opened["findings"] == heartnet.analyse(OWN / "a.wav").as_dict() | {"path": None}
    assert opened["suggested"]["label"] == "present" and opened["saved"]["label"] == ""
    assert opened["saved"]["states"] is None and files() == before


def test_another_model_gives_its_own_answer(page, quick_run):
    model = heartnet.load(quick_run.folder)
    assert Page(model).open("a.wav")["prediction"] == model.predict(OWN / "a.wav").as_dict()


def test_every_recording_gets_a_doubt_in_the_background_and_a_bad_one_the_command_lines_words(page, cli):
    write_wav(OWN / "noise.wav", np.random.default_rng(0).normal(0, 0.1, 24_000))
    (OWN / "bad.wav").write_text("not a sound", encoding="utf-8")
    for _ in range(600):
        if all({"doubt", "error"} & row.keys() for row in page.listed().values()):
            break
        time.sleep(0.1)
    rows = page.listed()
    assert rows["noise.wav"]["doubt"] == 1 > 0.3 > rows["a.wav"]["doubt"] and rows["bad.wav"]["error"]
    error = page.open("bad.wav")["error"]
    assert error.startswith("bad.wav: ") and error in cli("analyse", OWN / "bad.wav").err
    assert page.open("a.wav")["headline"]


def test_what_is_saved_is_read_by_the_trainers_and_the_suggestion_stays_apart(page):
    sound, states = (OWN / "a.wav").read_bytes(), page.open("a.wav")["suggested"]["states"]
    assert page.save("ward/b.wav", "normal", "p1", page.open("ward/b.wav")["suggested"]["states"]).status_code == 200
    states[2][1] = states[3][0] = states[3][0] + 0.02
    assert page.save("a.wav", "stenosis", "p2", states).json["saved"]["label"] == "stenosis"
    assert [list(row.values()) for row in read_rows(MANIFEST)] == [
        ["ward/b.wav", "normal", "p1", "absent", "accepted"],
        ["a.wav", "stenosis", "p2", "present", "corrected"],
    ]
    _, saved = read_manifest(MANIFEST).recordings
    assert (saved.label, saved.subject) == ("stenosis", "p2") and (OWN / "a.wav").read_bytes() == sound
    np.testing.assert_allclose(read_annotation(saved.annotation).intervals, states, atol=1e-4)


def test_a_label_alone_confirms_no_states(page):
    page.save("a.wav", "AS")
    assert not (OWN / "a.tsv").exists() and "states" not in read_rows(MANIFEST)[0]


def test_what_is_replaced_is_kept(page):
    (OWN / "a.tsv").write_text("0.5\t1\t1\n", encoding="utf-8")
    MANIFEST.write_text("path,label\na.wav,old\n", encoding="utf-8")
    assert page.open("a.wav")["saved"]["states"] == [[0, 0.5, 0], [0.5, 1, 1], [1, 8, 0]]
    page.save("a.wav", "new", states=[[0, 8, 0]])
    assert copies() == [b"0.5\t1\t1\n", b"path,label\na.wav,old\n"]


def test_a_stale_tab_overwrites_nothing_but_is_not_held_up_by_other_rows(page):
    first = page.open("a.wav")["saved"]["version"]
    page.save("ward/b.wav", "normal")
    assert page.save("a.wav", "AS", version=first).status_code == 200
    second, before = page.open("a.wav")["saved"]["version"], files()
    assert page.save("a.wav", "MR", states=[[0, 8, 0]], version=first).status_code == 409 and files() == before
    (OWN / "a.tsv").write_text("0\t1\t1\n", encoding="utf-8")  # by another program
    assert page.save("a.wav", "MR", version=second).status_code == 409


@pytest.mark.parametrize(
    ("other_rows", "encoding"),
    [
        ('age,file,diagnosis,note\n7,ward/b.wav,normal,"a, ""b""\nc"\n9,gone.wav,MR,\n', "utf-8"),
        ("path;label;note\r\nward/b.wav;normal;größer, 1,5\r\n", "cp1252"),
        ("path,label,note\r\nward/b.wav,normal,Łódź", "utf-8-sig"),
        ("path\tlabel\tnote\r\nward/b.wav\tnormal\tŁódź\r\n", "utf-16"),
        ("ward/b.wav,normal\n", "utf-8"),
    ],
)
def test_a_manifests_other_rows_and_columns_are_kept(page, other_rows, encoding):
    MANIFEST.write_bytes(other_rows.encode(encoding))
    assert page.save("a.wav", "Sténose", "p 1").status_code == 200
    assert (other_rows.partition("\n")[2] or other_rows) in MANIFEST.read_bytes().decode(encoding)
    rows = page.listed()
    assert (rows["a.wav"]["label"], rows["a.wav"]["subject"], rows["ward/b.wav"]["label"]) == (
        "Sténose",
        "p 1",
        "normal",
    )


def test_a_row_keeps_its_own_further_cells(page):
    MANIFEST.write_text("note,path,label\nleft side,a.wav,old\n", encoding="utf-8")
    page.save("a.wav", "new")
    assert read_rows(MANIFEST) == [
        {"note": "left side", "path": "a.wav", "label": "new", "subject": "", "suggested": "present"}
    ]


def test_a_row_finds_its_file_when_that_arrives_or_moves(page):
    MANIFEST.write_text("path,label\nb.wav,normal\nlate.snd,MR\n", encoding="utf-8")
    assert page.listed()["ward/b.wav"]["label"] == "normal"
    write_wav(OWN / "late.snd", heart()[0], format="WAV")
    assert page.listed()["late.snd"]["label"] == "MR"
    (OWN / "ward").rename(OWN / "theatre")
    assert page.listed()["theatre/b.wav"]["label"] == "normal"


def test_a_manifest_that_cannot_be_understood_is_left_alone(page):
    MANIFEST.write_text("x,y,z\n1,2,3\n", encoding="utf-8")
    before = files()
    assert page.client.get("/api/recordings").json["problem"] and page.open("a.wav")["warnings"]
    assert page.save("a.wav", "AS", states=[[0, 8, 0]]).status_code == 400 and files() == before


def test_a_failed_write_leaves_the_old_files(page, monkeypatch):
    page.save("a.wav", "AS", states=[[0, 8, 0]])
    before = files()

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    assert "No space left" in page.save("a.wav", "AS", "p1", [[0, 8, 1]]).json["error"] and files() == before


@pytest.mark.parametrize("label", ["=SUM(1,2)", "-1", '<b>"a", b</b>', "@x"])
def test_labels_stay_text(page, label):
    page.save("a.wav", label)
    assert page.open("a.wav")["saved"]["label"] == read_manifest(MANIFEST).recordings[0].label == label
    assert read_rows(MANIFEST)[0]["label"][0] not in "=@"


@pytest.mark.parametrize(
    "edit",
    [
        {"label": "unsure"},
        {"label": "n/a"},
        {"label": "x" * 201},
        {"subject": 7},
        {"states": [[0, 4, 1]]},
        {"states": [[0, 8, 9]]},
        {"states": [[0, 5, 1], [4, 8, 2]]},
        {"states": "none"},
        {"states": []},
    ],
)
def test_a_senseless_edit_is_refused(page, edit):
    before = files()
    assert page.save("a.wav", **edit).status_code == 400 and files() == before


def test_two_recordings_cannot_share_one_file_of_states(page):
    write_wav(OWN / "a.flac", heart()[0])
    assert "would also belong to a.flac" in page.save("a.wav", states=[[0, 8, 0]]).json["error"]


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "clinic.example"},
        {"Host": "localhost.clinic.example"},
        {"Origin": "http://clinic.example"},
        {"Origin": "http://localhost:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
    ],
)
def test_strangers_are_refused(page, headers):
    before = files()
    assert page.client.get("/api/recordings", headers=headers).status_code == 403
    assert page.save("a.wav", "AS", headers=headers).status_code == 403 and files() == before


def test_nothing_outside_the_folder_is_read_or_written(page):
    write_wav("private/c.wav", heart()[0])
    Path("private/notes.tsv").write_text("0\t1\t1\n", encoding="utf-8")
    (OWN / "link.wav").symlink_to(Path("private/c.wav").resolve())
    (OWN / "linked").symlink_to(Path("private").resolve())
    (OWN / "a.tsv").symlink_to(Path("private/notes.tsv").resolve())
    MANIFEST.write_text("path,label\n../private/c.wav,x\n", encoding="utf-8")
    before = files()
    assert set(page.listed()) == {"a.wav", "ward/b.wav"} and page.open("a.wav")["saved"]["states"] is None
    assert page.save("a.wav", states=[[0, 8, 0]]).status_code == 400 and files() == before
    for address in "/static/../routes.py", "/api/recordings/..%2Fprivate%2Fc.wav", "/own/a.wav":
        assert page.client.get(address).status_code == 404


def test_a_file_that_is_brought_replaces_none_and_stays_inside(page):
    content = write_wav("new.wav", heart(seed=1)[0]).read_bytes()
    before = files()
    keys = {page.bring("../../a.wav", content).json["key"] for _ in range(2)}
    assert files() == before | {"own/a-2.wav": content} and keys == {page.listed()["a-2.wav"]["key"]}
    assert page.bring("page.html", b"<p>").json["error"].startswith("page.html: ") and len(files()) == len(before) + 1


def test_uploads_are_capped(page, monkeypatch):
    monkeypatch.setattr(routes, "MOST_UPLOAD_BYTES", 1000)
    before = files()
    assert Page().bring("big.wav", (OWN / "a.wav").read_bytes()).status_code == 413 and files() == before


def test_a_take_in_progress_is_given_a_rate_only_with_a_heart(page):
    def live(samples):
        return page.client.post("/api/live?rate=4000", data=samples.astype("<f4").tobytes()).json

    assert live(heart()[0][:16_000])["heart_rate"] == pytest.approx(72, abs=4)
    assert live(np.random.default_rng(0).normal(size=16_000))["heart_rate"] is None


def test_a_tone_is_drawn_at_its_pitch_and_raised_by_250_hz_in_the_same_time():
    tone = np.sin(2 * np.pi * 100 * np.arange(8000) / 2000).astype(np.float32)
    views = Views(tone, Segmentation.unusable(4))
    picture = views.spectrogram(1, 3, 50)
    shades = np.frombuffer(base64.b64decode(picture["shades"]), np.uint8).reshape(picture["bands"], 50)[::-1]
    assert shades[:, 25].argmax() * 2000 / 256 == pytest.approx(100, abs=8) and set(picture["high"]) == {100}
    for raised, pitch in (False, 100), (True, 350):
        sound, rate = soundfile.read(io.BytesIO(views.sound(1, 3, raised)))
        hertz, power = periodogram(sound, rate)
        assert len(sound) == 2 * rate and hertz[power.argmax()] == pytest.approx(pitch, abs=1)


def played_slowly(samples):
    sound, rate = soundfile.read(io.BytesIO(Views(samples, Segmentation.unusable(4)).sound(0, 4, False, slow=True)))
    assert len(sound) == 8 * rate
    return sound, rate


@pytest.mark.parametrize("pitch", [35, 100, 410])
def test_half_speed_keeps_the_pitch(pitch):
    hertz, power = periodogram(*played_slowly(np.sin(2 * np.pi * pitch * np.arange(8000) / 2000, dtype=np.float32)))
    assert power[np.abs(hertz - pitch) < 1].sum() > 0.9 * power.sum()


@pytest.mark.parametrize("pitch", [50, 150])
def test_at_half_speed_each_sound_comes_once_at_twice_its_time(pitch):
    times, centres = np.arange(8000) / 2000, np.array([1.0, 1.3, 2.51])
    bursts = np.exp(-0.5 * ((times[:, None] - centres) / 0.012) ** 2).sum(axis=1) * np.sin(2 * np.pi * pitch * times)
    sound, rate = played_slowly(bursts.astype(np.float32))
    envelope = np.abs(hilbert(sound))
    peaks = find_peaks(envelope, prominence=0.15 * envelope.max())[0]
    np.testing.assert_allclose(peaks / rate, 2 * centres, atol=0.01)
