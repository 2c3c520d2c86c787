"""The web app's patients: their findings, their report and table, and the command that trains on them."""

import csv
import io
import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from helpers import heart, read_rows, write_wav
from web_client import MANIFEST, OWN, Page

import heartnet
from heartnet.datasets.annotations import read_annotation
from heartnet.datasets.manifest import read_manifest
from heartnet.datasets.reviews import read_reference
from heartnet.experiment.building import build_dataset
from heartnet.experiment.config import compose, composing, quote_paths
from heartnet.findings.table import COLUMNS

STUDY = """path,label,subject,location,note
a.wav,AS,p1,AV,sitting
b.wav,,P1,MV,
c.wav,normal,p2,AV,
gone.wav,normal,p2,MV,
stereo.wav,MR,p3,,
"""


@pytest.fixture
def page(murmur):
    write_wav(OWN / "a.wav", murmur[0])
    write_wav(OWN / "b.wav", heart()[0])
    write_wav(OWN / "c.wav", heart(seed=1)[0])
    write_wav(OWN / "stereo.wav", np.c_[heart(seed=2)[0], 0.5 * heart("MR", seed=3, bpm=85)[0]])
    MANIFEST.write_text(STUDY, encoding="utf-8")
    opened = Page()
    yield opened
    opened.predictor.close()


def by_subject(table):
    return {row["subject"]: row for row in csv.DictReader(io.StringIO(table))}


def exported(page, query=""):
    return by_subject(page.client.get(f"/api/table{query}").text)


def test_the_table_and_the_list_have_the_findings_of_by_subject(page, cli):
    table, wanted = exported(page), by_subject(cli("analyse", MANIFEST, "--by-subject", "--format", "csv").out)
    assert list(table) == list(wanted) == ["p1", "p2", "p3"]
    for subject, row in table.items():
        for column in set(COLUMNS) - {"reason", "advice", "error"}:  # which name files, as each was given them
            assert row[column] == wanted[subject][column], (subject, column)
    assert [row["murmur"] for row in table.values()] == ["present", "unsure", "present"]
    assert "gone.wav" in table["p2"]["advice"]
    listed = {each["subject"]: each["suggestion"] for each in page.listing()["patients"].values()}
    assert listed == {subject: row["murmur"] for subject, row in wanted.items()}
    own = [table["p1"][column] for column in ("label", "recordings", "labelled", "locations", "notes")]
    assert own == ["AS", "2", "1", "AV; MV", "sitting"]


def test_another_model_pools_as_predict_does(page, cli, quick_run):
    table = exported(Page(heartnet.load(quick_run.folder)))
    wanted = json.loads(cli("predict", MANIFEST, "--by-subject", "--format", "json", "--model", quick_run.folder).out)
    assert len(wanted) == 3
    for person in wanted:
        row = table[person["subject"]]
        assert row["predicted"] == person["label"]
        for name, probability in person["probabilities"].items():
            assert float(row[f"p_{name}"]) == pytest.approx(probability, abs=1e-3)


def test_a_blind_table_has_no_finding_for_a_patient_who_is_not_wholly_labelled(page):
    table = exported(page, "?blind")
    assert not any(table["p1"][column] for column in COLUMNS) and table["p3"]["murmur"] == "present"


def test_labels_that_were_not_made_blind_are_counted_for_whoever_scores_on_them(page):
    MANIFEST.unlink()
    page.save("a.wav", "AS", blind="yes")
    assert not any("blind" in note for note in read_manifest(MANIFEST).notes)
    page.save("b.wav", "normal", blind="shown before")
    page.save("c.wav", "normal")
    page.save("a.wav", "AS", "p1")  # which leaves the label as it was made
    assert any(note.startswith("2 label(s) were not made in") for note in read_manifest(MANIFEST).notes)


def test_the_report_has_every_recording_of_the_patient_and_no_other(page):
    report = page.client.get(f"{page.address('b.wav')}/report").text
    assert "Heart sounds of p1" in report and "a.wav" in report and "b.wav" in report and "c.wav" not in report


def test_the_murmur_is_marked_in_systole_and_a_normal_heart_has_no_mark(page, murmur):
    opened = page.open("a.wav")
    spans = np.array(opened["murmur_spans"])
    assert len(spans) >= opened["average_beat"]["beats"] >= 6
    assert (murmur[1].states_at(spans.mean(axis=1)) == 2).all()
    assert page.open("b.wav")["murmur_spans"] == []


def test_a_patient_is_not_labelled_if_a_recording_has_gone_to_another(page):
    keys = [page.listed()[name]["key"] for name in ("a.wav", "b.wav")]
    shown = dict(zip(keys, [{"label": "AS", "subject": "p1"}, {"label": "", "subject": "P1"}]))
    edit = {"recordings": shown, "label": "MS", "subject": "p1"}
    page.save("b.wav", subject="p9")
    assert page.client.put("/api/recordings", json=edit).status_code == 409
    assert [row["label"] for row in read_rows(MANIFEST)[:2]] == ["AS", ""]
    page.save("b.wav", subject="P1")
    assert page.client.put("/api/recordings", json=edit).status_code == 200
    assert [row["label"] for row in read_rows(MANIFEST)[:3]] == ["MS", "MS", "normal"]


def test_a_folder_that_a_release_labelled_opens_whole_and_its_accepted_states_stay_the_models(page):
    MANIFEST.write_text("path,label,subject,suggested,states\nb.wav,normal,7,absent,accepted\n", encoding="utf-8")
    (OWN / "b.tsv").write_text(heartnet.segment(OWN / "b.wav").as_tsv(), encoding="utf-8")
    before, saved = read_annotation(OWN / "b.tsv"), page.open("b.wav")["saved"]
    assert (saved["label"], saved["subject"], saved["reviewed"]) == ("normal", "7", [])
    assert not page.listing()["differences"]
    np.testing.assert_allclose(saved["states"], before.intervals, atol=1e-4)
    assert not read_reference(OWN / "b.tsv").states.any()
    page.save("b.wav", "normal", "7", saved["states"], reviewed=[row[:2] for row in saved["states"][3:7]])
    kept = read_reference(OWN / "b.tsv").states
    assert np.flatnonzero(kept).tolist() == [3, 4, 5, 6] and np.array_equal(kept[3:7], before.states[3:7])


@pytest.mark.parametrize("name", ["clinic", "ward 3, Zoë's (new) [2]=x"])
def test_the_command_trains_on_the_classes_that_have_enough_patients(name):
    folder, labels = Path(name), ["normal"] * 5 + ['AS, "mild"'] * 5 + ["rare"]
    for number in range(len(labels)):
        write_wav(folder / f"{number}.wav", heart(seconds=2, seed=number)[0])
    page = Page(folder=folder)
    for number, label in enumerate(labels):
        assert (page.listing()["training"]["command"] is None) == (number < 10)
        page.save(f"{number}.wav", label, f"p{number}")
    page.predictor.close()
    overrides = map(quote_paths, shlex.split(page.listing()["training"]["command"])[2:])  # as `heartnet train` does
    with composing():
        dataset = build_dataset(compose(list(overrides)))
    assert sorted(recording.label for recording in dataset.recordings) == sorted(labels[:10])
