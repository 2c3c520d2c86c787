"""A day in clinic, in a browser: nothing is lost, and nothing goes to the wrong patient."""

import re
import shutil

import numpy as np
import pytest
import soundfile
from helpers import heart, read_rows, write_wav
from playwright.sync_api import expect
from web_browser import Server, choose, chromium, drag, first_tab, item, needs_chromium, new_tab, reload, save, shown

import heartnet
from heartnet.datasets.annotations import read_annotation
from heartnet.datasets.reviews import read_reference
from heartnet.pretrained import PRETRAINED

pytestmark = [needs_chromium, pytest.mark.integration]
MANIFEST = "path,label,subject,location\na.wav,,007,AV\nb.wav,,007,MV\nc.wav,,8,AV\n"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("microphone") / "heart.wav") as launched:
        yield launched


@pytest.fixture
def server(request, tmp_path, murmur):
    folder = tmp_path / "clinic"
    write_wav(folder / "a.wav", murmur[0])
    write_wav(folder / "b.wav", heart()[0])
    write_wav(folder / "c.wav", np.clip(heart(seed=1)[0], -0.1, 0.1) * 10)
    (folder / "manifest.csv").write_text(MANIFEST, encoding="utf-8")
    started = Server(folder, *getattr(request, "param", ()))
    yield started
    started.kill()


@pytest.fixture
def page(browser, server):
    with first_tab(browser, server.address) as opened:
        yield opened


def start_patient(page, subject):
    page.keyboard.press("e")
    page.keyboard.type(subject)
    page.keyboard.press("Enter")


def record_for(page, seconds=1):
    page.keyboard.press("r")
    expect(page.locator("#elapsed")).to_have_text(re.compile(rf"0:(0[{seconds}-9]|[1-5]\d)"))


def type_label(page, label):
    page.fill("#label", label)
    save(page, ["Enter"])


def placed(server, name):
    return server.rows()[name]["subject"], server.rows()[name]["location"]


def test_a_key_keeps_its_label_through_a_reload_and_a_restart(page, server):
    for name, label in ("a.wav", "stenosis"), ("b.wav", "AR"):
        choose(page, name)
        type_label(page, label)
    keys = ["1 absent", "2 present", "3 stenosis", "4 AR"]
    expect(page.locator("#choices button")).to_have_text(keys)
    server.kill()
    server.start()
    reload(page)
    choose(page, "c.wav")
    expect(page.locator("#choices button")).to_have_text(keys)
    save(page, "3s")
    assert server.rows()["c.wav"]["label"] == "stenosis"


def test_an_id_typed_while_recording_is_that_recordings_alone(page, server):
    choose(page, "a.wav")
    expect(page.locator("#subject")).not_to_be_editable()
    record_for(page)
    expect(page.locator("#form")).to_be_hidden()
    for key in "2sn":
        page.keyboard.press(key)
    page.fill("#patient", "new")
    page.click('#chest [name="mitral"]')
    page.click("#record")
    shown(page, "new_mitral.wav")
    assert placed(server, "new_mitral.wav") == ("new", "mitral") and placed(server, "a.wav") == ("007", "AV")
    assert not any(row["label"] for row in server.rows().values())


def test_a_patient_is_recorded_in_turn_with_two_keys_a_location_and_labelled_at_once(page, server):
    start_patient(page, "12/3")
    page.fill("#intake-note", "sitting")
    page.keyboard.press("Escape")
    locations = ["aortic", "pulmonary", "tricuspid", "mitral"]
    for location in locations:
        expect(page.locator("#record")).to_have_text(f"Record {location}")
        record_for(page)
        page.keyboard.press("r")
    shown(page, "12-3_mitral.wav")
    save(page, "2a")
    own = [row for row in server.rows().values() if row["subject"] == "12/3"]
    assert [(row["location"], row["label"]) for row in own] == [(location, "present") for location in locations]
    assert [row["note"] for row in own] == ["sitting", "", "", ""] and not server.rows()["a.wav"]["label"]
    save(page, "1s")
    assert [row["label"] for row in server.rows().values()][3:] == ["present"] * 3 + ["absent"]
    page.keyboard.press("r")  # the next recording must not go to the finished patient
    expect(page.locator("#patient")).to_be_focused()
    page.keyboard.type("7")
    expect(page.locator("#known")).to_have_text("There is a patient 007. Is this the same person?")


def test_what_a_spreadsheet_erases_or_converts_is_offered_and_restored(page, server):
    choose(page, "c.wav")
    save(page, "1s")
    manifest = server.folder / "manifest.csv"
    opened_in_a_spreadsheet = manifest.read_text(encoding="utf-8").replace("007", "7")
    save(page, "2s")
    start_patient(page, "007")
    record_for(page)
    page.keyboard.press("r")
    shown(page, "007_pulmonary.wav")
    save(page, "2a")
    whole = server.rows()
    manifest.write_text(opened_in_a_spreadsheet, encoding="utf-8")
    reload(page)
    expect(page.locator("#changed")).to_contain_text("lost or rewritten 8 cells")
    page.click("#review")
    page.click("#restore")
    expect(page.locator("#changed")).to_be_hidden()
    assert server.rows() == whole


def test_changing_the_microphone_keeps_the_recording(page, server):
    start_patient(page, "p")
    record_for(page, 2)
    page.select_option("#device", index=1)
    expect(item(page, "p_aortic.wav")).to_be_visible()
    expect(page.locator("#elapsed")).to_have_text(re.compile("0:0[1-9]"))
    page.click("#record")
    shown(page, "p_aortic-2.wav")
    assert soundfile.info(server.folder / "p_aortic.wav").duration >= 1.5
    assert placed(server, "p_aortic.wav") == placed(server, "p_aortic-2.wav") == ("p", "aortic")


def test_a_recording_in_progress_survives_a_reload_and_a_closed_tab_but_no_other_tab_takes_it(page, server):
    start_patient(page, "p")
    record_for(page, 2)
    reload(page)
    expect(item(page, "p_aortic.wav")).to_be_visible()
    page.keyboard.press("m")
    record_for(page, 2)
    other = new_tab(page.context, server.address)
    expect(other.locator("#patient")).to_have_value("")
    expect(page.locator("#elapsed")).to_have_text(re.compile(r"0:(0[4-9]|[1-5]\d)"))
    assert not (server.folder / "p_pulmonary.wav").exists()
    page.close()
    expect(item(other, "p_pulmonary.wav")).to_be_visible()
    for location, seconds in ("aortic", 1), ("pulmonary", 3):
        assert soundfile.info(server.folder / f"p_{location}.wav").duration > seconds
        assert placed(server, f"p_{location}.wav") == ("p", location)


def test_recordings_and_edits_made_without_the_server_survive_a_closed_tab_and_a_restart(page, server):
    choose(page, "a.wav")
    server.kill()
    for key in "2xs":
        page.keyboard.press(key)
    for subject in "p", "q":
        start_patient(page, subject)
        record_for(page)
        page.keyboard.press("r")
    expect(page.locator("#unsent li")).to_have_count(2)
    context, address = page.context, server.address
    page.close()
    server.start()
    assert server.address == address
    page = new_tab(context, address)
    for subject in "p", "q":
        expect(item(page, f"{subject}_aortic.wav")).to_be_visible()
    expect(item(page, "a.wav")).to_contain_text("unsaved")
    choose(page, "a.wav")
    save(page)
    assert [placed(server, f"{subject}_aortic.wav") for subject in "pq"] == [("p", "aortic"), ("q", "aortic")]
    assert (server.rows()["a.wav"]["label"], server.rows()["a.wav"]["states"]) == ("present", "corrected")
    reload(page)
    expect(page.locator("#list")).not_to_contain_text("unsaved")
    assert len(list(server.folder.glob("*.wav"))) == 5


def test_a_recording_never_goes_to_another_folder_at_the_same_address(page, server, tmp_path):
    own, port = server.folder, server.address.strip("/").rpartition(":")[2]
    server.kill()
    server.folder = tmp_path / "another"
    server.folder.mkdir()
    server.start(port)
    start_patient(page, "p")
    record_for(page)
    page.keyboard.press("r")
    expect(page.locator("#unsent")).to_contain_text("another folder")
    server.kill()
    server.folder = own
    server.start(port)
    expect(page.locator("#unsent li")).to_have_count(0)
    assert placed(server, "p_aortic.wav") == ("p", "aortic") and not list((tmp_path / "another").iterdir())


def test_a_discarded_recording_can_be_had_back(page, server):
    start_patient(page, "p")
    record_for(page)
    page.click("#discard")
    assert not (server.folder / "p_aortic.wav").exists()
    page.click("#remedies >> text=Undo")
    shown(page, "p_aortic.wav")


def test_only_the_states_that_were_reviewed_look_so_and_are_trained_on(page, server):
    states = server.folder / "b.tsv"
    heartnet.segment(server.folder / "a.wav").save(server.folder / "a.tsv")
    choose(page, "a.wav")
    expect(page.locator("#origin")).to_have_text("Saved states, not reviewed")
    choose(page, "b.wav")
    save(page, "1s")
    expect(page.locator("#origin")).to_have_text("The model's states, not reviewed")
    assert not states.exists()
    own = heartnet.segment(server.folder / "b.wav")
    first, last = own.cycles()[1, 0], own.cycles()[2, 4]
    drag(page, first - 0.1, last - 0.1)
    save(page, "cs")
    reload(page)
    expect(page.locator("#origin")).to_have_text(re.compile(r"Saved states, 2\d% reviewed"))
    np.testing.assert_allclose(read_reference(states).stretches(), [[first, last]], atol=0.5)
    np.testing.assert_allclose(read_annotation(states).intervals, own.intervals, atol=1e-4)
    assert server.rows()["b.wav"]["states"] == "partly accepted"


def test_corrected_states_change_the_finding_and_say_so(page, server):
    choose(page, "a.wav")
    expect(page.locator("#headline")).to_contain_text("systolic")
    page.keyboard.press("x")
    expect(page.locator("#basis")).to_contain_text("from your corrected states")
    expect(page.locator("#headline")).to_contain_text("diastolic")
    save(page)
    reload(page)
    expect(page.locator("#basis")).to_contain_text("from the saved states")
    findings = heartnet.analyse(server.folder / "a.wav", states=server.folder)
    expect(page.locator("#headline")).to_have_text(str(findings.murmur))
    expect(page.locator("#person-finding")).to_contain_text("diastolic")


@pytest.mark.parametrize("server", [["--model", PRETRAINED / "screening"]], indirect=True)
def test_another_model_gives_advice_too(page):
    choose(page, "c.wav")
    expect(page.locator("#advice")).to_contain_text("lower the gain")


def test_previous_returns_to_the_recording_just_left(page):
    expect(page.locator("#progress")).to_be_hidden()
    for name in "c.wav", "a.wav":
        choose(page, name)
        save(page, "1s")  # which moves it in the list
    choose(page, "b.wav")
    for key, name in ("p", "a.wav"), ("p", "c.wav"), ("n", "a.wav"):
        page.keyboard.press(key)
        shown(page, name)


@pytest.mark.parametrize("server", [["--blind"]], indirect=True)
def test_blind_mode_hides_every_prediction_until_the_patient_is_labelled(page, server):
    expect(page.locator("#progress")).to_be_hidden()
    choose(page, "a.wav")
    for _ in "before", "after one of the two is labelled":
        assert not re.search(r"\?|murmur|systolic|%|Report", page.inner_text("#list") + page.inner_text("#finding"))
        expect(page.locator("#heard .present")).to_have_count(0)
        save(page, "2s")
    choose(page, "b.wav")
    save(page, "1s")
    expect(page.locator("#list")).to_contain_text("present?")
    expect(page.locator("#heard .present")).to_have_attribute("name", "aortic")
    assert [server.rows()[name]["blind"] for name in ("a.wav", "b.wav")] == ["yes", "yes"]
    save(page, "2s")
    assert server.rows()["b.wav"]["blind"] == "no"


def test_a_prediction_that_was_shown_before_blind_mode_is_recorded_as_such(page, server):
    choose(page, "a.wav")
    page.check("#blind")
    reload(page)
    shown(page, "a.wav")
    expect(page.locator("#headline")).to_have_text("Hidden until labelled")
    save(page, "2s")
    assert server.rows()["a.wav"]["blind"] == "shown before"


def test_the_report_opens_the_table_downloads_and_enough_labels_show_the_command(page, server):
    choose(page, "b.wav")
    with page.expect_popup() as popup:
        page.click("#report")
    expect(popup.value.locator("h1")).to_have_text("Heart sounds of 007")
    assert popup.value.evaluate("[...document.images].filter((image) => image.naturalWidth).length") == 2
    with page.expect_download() as download:
        page.click("#export")
    first, _ = read_rows(download.value.path())
    assert (first["subject"], first["murmur"]) == ("007", "present")
    expect(page.locator("#training")).to_be_hidden()
    for number in range(10):
        shutil.copy(server.folder / "b.wav", server.folder / f"{number}.wav")
    rows = "".join(f"{number}.wav,{'AB'[number % 2]},p{number},\n" for number in range(10))
    (server.folder / "manifest.csv").write_text(MANIFEST + rows, encoding="utf-8")
    reload(page)
    expect(page.locator("#command")).to_contain_text(f"data.root={server.folder / 'manifest.csv'}")
