"""What a spreadsheet does to a manifest is noticed, by the web app and by the commands, and can be undone."""

import os

import pytest
from helpers import heart, read_rows, write_wav
from web_client import MANIFEST, OWN, Page

import heartnet
from heartnet.datasets.ids import full_spellings
from heartnet.datasets.journal import Journal, journal_path


@pytest.fixture
def page():
    for seed, name in enumerate("ab"):
        write_wav(OWN / f"{name}.wav", heart(seconds=4, seed=seed)[0])
    opened = Page()
    yield opened
    opened.predictor.close()


def differences(page):
    return [tuple(each[part] for part in ("name", "column", "saved", "kind")) for each in page.listing()["differences"]]


def printed(outcome):
    return outcome.out + outcome.err


def rewrite(old, new):
    MANIFEST.write_text(MANIFEST.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")


def test_an_older_table_is_noticed_after_a_restart_and_by_check_and_is_restored(page, cli):
    page.save("a.wav", "AS", "p1", blind="yes")
    older = MANIFEST.read_bytes()
    page.save("a.wav", "MR", "p1", blind="no")
    page.save("b.wav", "normal", "p2", blind="yes")
    whole = read_rows(MANIFEST)
    assert not differences(page) and "lost" not in printed(cli("check", MANIFEST))
    MANIFEST.write_bytes(older)
    assert "a.wav has the label 'AS' and not 'MR'" in printed(cli("check", MANIFEST))
    page = Page()
    lost = [("a.wav", "label", "MR"), ("b.wav", "label", "normal"), ("b.wav", "subject", "p2")]
    assert differences(page) == [(*each, "lost") for each in lost]
    page.settle(restore=page.listing()["differences"])
    assert read_rows(MANIFEST) == whole and not differences(page)


def test_a_deleted_manifest_is_restored(page):
    page.save("a.wav", "AS", "007", location="AV", note="sitting")
    whole = read_rows(MANIFEST)
    MANIFEST.unlink()
    page.settle(restore=page.listing()["differences"])
    assert read_rows(MANIFEST) == whole


@pytest.mark.parametrize(
    ("typed", "converted"), [("007", "7"), ("1234567890123456", "1.23457E+15"), ("12-3", "12-Mar")]
)
def test_an_id_that_became_a_number_or_a_date_is_restored(page, typed, converted):
    page.save("a.wav", "AS", typed)
    rewrite(typed, converted)
    assert differences(page) == [("a.wav", "subject", typed, "converted")]
    page.settle(restore=page.listing()["differences"])
    assert read_rows(MANIFEST)[0]["subject"] == typed


def test_ids_that_another_program_wrote_are_restored_too_but_its_rows_stay_its_own(page):
    MANIFEST.write_text("path,label,subject\na.wav,,001\nb.wav,,002\n", encoding="utf-8")
    page.save("a.wav", "AS", "001")
    rewrite(",00", ",")
    page.save("a.wav", "MR", "1")  # before the offer is taken up
    assert differences(page) == [("a.wav", "subject", "001", "converted"), ("b.wav", "subject", "002", "converted")]
    whole = MANIFEST.read_text(encoding="utf-8")
    for edited in "b.wav,,p2", "":
        MANIFEST.write_text(whole.replace("b.wav,,2", edited), encoding="utf-8")
        assert [name for name, *_ in differences(page)] == ["a.wav"]
    MANIFEST.unlink()
    page.settle(restore=page.listing()["differences"])
    assert [(row["path"], row["label"], row["subject"]) for row in read_rows(MANIFEST)] == [("a.wav", "MR", "001")]


def test_a_deliberate_edit_can_be_kept_and_is_then_not_blind(page):
    page.save("a.wav", "AS", blind="yes")
    rewrite("AS", "MS")
    assert differences(page) == [("a.wav", "label", "AS", "edited")]
    page.settle(keep=page.listing()["differences"])
    [row] = read_rows(MANIFEST)
    assert (row["label"], row["blind"]) == ("MS", "") and not differences(Page())


def test_an_offer_that_no_longer_stands_changes_nothing(page):
    page.save("a.wav", "AS")
    rewrite("AS", "")
    offered = page.listing()["differences"]
    page.save("a.wav", "MR")
    page.settle(restore=offered)
    assert offered and read_rows(MANIFEST)[0]["label"] == "MR"


def test_a_torn_line_costs_no_other_save(page):
    page.save("a.wav", "AS")
    with journal_path(OWN).open("ab") as file:
        file.write(b'{"time": "20')
    page.save("b.wav", "MR")
    assert {name: cells["label"] for name, cells in Journal(OWN).saved.items()} == {"a.wav": "AS", "b.wav": "MR"}


def test_a_recording_keeps_its_patient_while_the_manifest_is_locked(page, monkeypatch):
    content, replace = write_wav("new.wav", heart(seconds=3)[0]).read_bytes(), os.replace

    def unless_the_manifest(source, target):
        if os.fspath(target).endswith("manifest.csv"):
            raise PermissionError(13, "Permission denied")
        replace(source, target)

    with monkeypatch.context() as locked:
        locked.setattr(os, "replace", unless_the_manifest)
        assert "offered for restoring" in page.bring("new.wav", content, subject="007", location="AV").json["problem"]
    page.settle(restore=page.listing()["differences"])
    assert read_rows(MANIFEST) == [{"path": "new.wav", "label": "", "subject": "007", "location": "AV"}]


def test_a_new_recording_inherits_nothing_from_a_deleted_one_of_its_name(page):
    page.save("a.wav", "AS", "p1")
    (OWN / "a.wav").unlink()
    page.bring("a.wav", write_wav("new.wav", heart(seconds=3)[0]).read_bytes())
    assert "a.wav" not in page.listed() and "label" not in page.listed()["a-2.wav"]


def test_a_key_outlives_the_last_use_of_its_label(page):
    for label in "stenosis", "AR", "MS":
        page.save("a.wav", label)
    assert Page().listing()["keys"] == ["absent", "present", "stenosis", "AR", "MS"]


def test_only_a_numbers_spellings_are_taken_for_one_subject():
    ids = ["007", "7", "7.0", "70", "p7", "p07", "P7", "0", "1.5", "1.50", "8"]
    assert full_spellings(ids) == {"7": "007", "7.0": "007"}


def test_a_subject_that_a_spreadsheet_has_split_is_reported_and_kept_in_one_fold(small_manifest, quick, cli):
    rows, lines = read_rows(small_manifest), ["path,label,subject"]
    numbers = {subject: number for number, subject in enumerate(dict.fromkeys(row["subject"] for row in rows), 1)}
    for index, row in enumerate(rows):
        number = numbers[row["subject"]]
        lines.append(f"{small_manifest.parent / row['path']},{row['label']},{number:0{3 if index % 2 else 1}}")
    OWN.mkdir()
    MANIFEST.write_text("\n".join(lines), encoding="utf-8")
    for command in ["check", MANIFEST], ["train", *quick, f"data.root={MANIFEST}", "run_dir=run"]:
        assert "001 and 1" in printed(cli(*command))
    tested = heartnet.load_run("run").rows
    assert len({(int(row.subject), row.fold) for row in tested}) == len(numbers) < len(tested)
