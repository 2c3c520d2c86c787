"""Whose states a file holds, who has reviewed them, and the warnings that results keep."""

import csv
import json
import shutil
from pathlib import Path

import pytest
import soundfile
import soxr
from helpers import heart, write_wav
from web_client import OWN, Page

import heartnet
from heartnet.core.errors import AudioError
from heartnet.datasets.given_states import find_states
from heartnet.datasets.manifest import read_manifest
from heartnet.workflows.segmenter_examples import with_usable_annotations

ANN, BOB = Path("ann/x.wav"), Path("bob/x.wav")


@pytest.fixture(autouse=True)
def patients(own_folder):
    write_wav(ANN, heart(seconds=4, seed=1)[0])
    write_wav(BOB, heart("AS", seconds=4, seed=1)[0])  # with the same length and rate


def correct(path):
    Path(path).write_text(Path(path).read_text(encoding="utf-8").replace("\t4\n", "\t0\n", 1), encoding="utf-8")


@pytest.mark.parametrize("writer", ["command", "segment", "prediction", "app"])
def test_corrected_states_fit_their_own_audio_and_no_other(writer, cli):
    if writer == "command":
        cli("segment", ANN, "--out", "ann")
    elif writer == "app":
        page = Page(folder=ANN.parent)
        page.save("x.wav", states=page.open("x.wav")["suggested"]["states"])
        page.predictor.close()
    else:
        (heartnet.segment(ANN) if writer == "segment" else heartnet.load().predict(ANN).segmentation).save("ann/x.tsv")
    correct("ann/x.tsv")
    shutil.copytree("ann", "copy")
    write_wav("x.flac", -0.6 * soxr.resample(*soundfile.read(ANN), 11_025), 11_025)
    assert heartnet.analyse("x.flac", states="copy").corrected
    with pytest.raises(AudioError, match="written for another recording"):
        heartnet.analyse(BOB, states="copy")
    with pytest.raises(AudioError, match="written for another recording"):
        heartnet.load().predict(BOB, states="copy/x.tsv")
    assert (
        "another recording" in json.loads(cli("predict", BOB, "--states", "copy", "--format", "json").out)[0]["error"]
    )


def test_states_do_not_fit_their_recording_once_its_start_is_cut():
    heartnet.segment(ANN).save("x.tsv")
    samples, rate = soundfile.read(ANN)
    with pytest.raises(AudioError, match="before this one was changed"):
        heartnet.analyse(samples[rate // 10 :], rate, states="x.tsv")


def test_other_states_are_matched_by_name():
    Path("x.tsv").write_text(heartnet.segment(ANN).as_tsv(), encoding="utf-8")
    assert heartnet.analyse(BOB, states=".").corrected


def test_corrections_are_found_among_namesakes_and_before_a_later_run(cli):
    cli("segment", ANN, "--out", "o")
    correct("o/x.tsv")
    assert find_states(Path("o"), [ANN, BOB]) == [Path("o/x.tsv"), None]
    cli("segment", ANN, BOB, "--out", "o")
    assert find_states(Path("o"), [ANN, BOB]) == [Path("o/x.tsv"), Path("o/bob/x.tsv")]


def test_the_app_and_check_name_another_recordings_states(cli):
    heartnet.segment(ANN).save("bob/x.tsv")
    page = Page(folder=BOB.parent)
    opened = page.open("x.wav")
    page.predictor.close()
    assert opened["saved"]["states"] is None and "written for another recording" in opened["warnings"][0]
    assert "written for another recording" in cli("check", "bob").out


def test_training_with_given_states_leaves_out_a_recording_that_has_anothers(small_manifest):
    folder = Path(shutil.copytree(small_manifest.parent, "sounds"))
    write_wav(folder / "normal/sim0000_0.wav", heart(seconds=5)[0])
    run = heartnet.evaluate("data=manifest", "data.root=sounds/manifest.csv", "states=true")
    assert [row.record for row in run.rows if row.unreadable] == ["sim0000_0"]


def test_a_segmenter_learns_only_from_states_that_a_person_has_seen():
    names = {
        "by_hand": "",
        "old_corrected": "corrected",
        "old_accepted": "accepted",
        "raw": "",
        "edited": "",
        "bobs": "",
    }
    states, rows = heartnet.segment(ANN), ["path,label,subject,suggested,states"]
    (OWN / "ward").mkdir(parents=True)
    for name, cell in names.items():
        path = Path(shutil.copy(BOB if name == "bobs" else ANN, OWN / f"ward/{name}.wav")).with_suffix(".tsv")
        states.save(path) if name in ("raw", "edited", "bobs") else path.write_text(states.as_tsv())
        rows.append(f"ward/{name}.wav,{('normal', 'abnormal')[len(rows) % 2]},{name},absent,{cell}")
    for name in ("edited", "bobs"):
        correct(OWN / f"ward/{name}.tsv")
    (OWN / "manifest.csv").write_text("\n".join(rows))
    recordings = with_usable_annotations(read_manifest(OWN / "manifest.csv").recordings)
    assert {each.name for each in recordings if each.annotation} == {"by_hand", "old_corrected", "edited"}


def test_tables_keep_the_warnings_about_how_a_file_was_read(cli):
    ANN.write_bytes(ANN.read_bytes()[:-4000])
    [warning] = heartnet.load_audio(ANN).warnings
    Path("manifest.csv").write_text(f"path,subject\n{ANN},ann\n{BOB},bob\n", encoding="utf-8")
    for command in ("analyse", "predict"):
        rows = csv.DictReader(cli(command, ANN, BOB, "--format", "csv").out.splitlines())
        assert [row["warnings"] for row in rows] == [warning, ""]
    assert json.loads(cli("predict", ANN, "--format", "json").out)[0]["warnings"] == [warning]
    page = Page(folder=Path())
    exported = page.client.get("/api/table").text if page.listing() else ""
    page.predictor.close()
    for text in (cli("analyse", "manifest.csv", "--by-subject", "--format", "csv").out, exported):
        assert [row["warnings"] for row in csv.DictReader(text.splitlines())] == [f"{ANN}: {warning}", ""]
