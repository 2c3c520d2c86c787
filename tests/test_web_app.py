"""Listening, correcting and labelling in a browser."""

import re
from pathlib import Path

import numpy as np
import psutil
import pytest
import soundfile
import soxr
from helpers import heart, write_wav
from playwright.sync_api import expect
from scipy.signal import correlate
from web_browser import Server, choose, chromium, drag, first_tab, needs_chromium, new_tab, save, shown

from heartnet.datasets.annotations import read_annotation

pytestmark = needs_chromium
INKED = """id => {
    const canvas = document.getElementById(id);
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    return data.filter((value, index) => index % 4 === 3 && value).length / (data.length / 4);
}"""
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def microphone(tmp_path_factory):
    return tmp_path_factory.mktemp("microphone") / "heart.wav"


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    write_wav(folder / "clear.wav", heart()[0])
    write_wav(folder / "stenosis.wav", heart("AS")[0])
    write_wav(folder / "unclear.wav", np.random.default_rng(0).normal(0, 0.1, 24_000))
    (folder / "bad.wav").write_text("not a sound", encoding="utf-8")
    server = Server(folder)
    yield server
    server.kill()


@pytest.fixture(scope="module")
def browser(microphone):
    with chromium(microphone) as launched:
        yield launched


@pytest.fixture
def page(browser, served):
    with first_tab(browser, served.address) as opened:
        yield opened


def test_it_listens_on_loopback_alone_and_a_taken_port_is_explained(served, cli):
    address, server = served.address, served.process
    [listening] = [each.laddr for each in psutil.Process(server.pid).net_connections() if each.status == "LISTEN"]
    assert address == f"http://127.0.0.1:{listening.port}/" and listening.ip == "127.0.0.1"
    assert "choose another --port" in cli("serve", "--port", listening.port, "--no-browser").err


def test_the_doubtful_come_first_and_a_bad_file_stops_nothing(page):
    expect(page.locator(".notice")).to_contain_text("not a medical device")
    expect(page.locator("#list li").first).to_contain_text("unclear.wav")
    expect(page.locator("#list li").last).to_contain_text("unreadable")
    page.locator('#list button[title="bad.wav"]').click()
    expect(page.locator("#message")).to_contain_text("bad.wav: ")
    page.keyboard.press("p")
    expect(page.locator("#work")).to_be_visible()
    choose(page, "unclear.wav")
    expect(page.locator("#headline")).to_contain_text("unsure")
    page.keyboard.press("n")
    expect(page.locator("#name")).not_to_have_text("unclear.wav")


def test_a_recording_is_heard_corrected_labelled_and_saved(page, served):
    folder = served.folder
    sound = (folder / "stenosis.wav").read_bytes()
    choose(page, "stenosis.wav")
    expect(page.locator("#headline")).to_contain_text("systolic")
    expect(page.locator("#facts")).to_contain_text("click unsure; S3, S4 absent")
    page.keyboard.press("l")
    expect(page.locator("#loop")).to_have_attribute("aria-pressed", "true")
    expect(page.locator("#time")).not_to_contain_text("0:00.00")
    page.keyboard.press("l")
    save(page, "0cs")
    before = read_annotation(folder / "stenosis.tsv")
    assert served.rows()["stenosis.wav"]["states"] == "accepted"

    row = int(np.flatnonzero(before.states == 4)[1])
    boundary = before.intervals[row, 0]
    drag(page, boundary, boundary + 0.1)
    drag(page, before.intervals[row + 4, :2].mean(), 5.5)
    page.keyboard.press("u")
    for key in "xxz":  # swapped twice, and once undone
        page.keyboard.press(key)
    page.keyboard.press("t")
    page.keyboard.type(MARKUP)
    page.keyboard.press("Escape")
    page.keyboard.press("w")
    page.keyboard.type("patient 7")
    page.keyboard.press("Escape")
    save(page)
    after = read_annotation(folder / "stenosis.tsv")
    assert after.intervals[row, 0] == pytest.approx(boundary + 0.1, abs=0.02) and after.states[row] == 2
    assert after.states_at(np.array([4.0, 5.4, 5.6])).astype(bool).tolist() == [False, False, True]
    saved = {"label": MARKUP, "subject": "patient 7", "suggested": "present", "states": "corrected", "blind": "no"}
    assert served.rows()["stenosis.wav"] == {"path": "stenosis.wav", **saved}
    assert (folder / "stenosis.wav").read_bytes() == sound and list(folder.glob(".heartnet/replaced/stenosis.*.tsv"))
    page.reload()
    expect(page.locator("#label")).to_have_value(MARKUP)
    expect(page.locator("#list")).to_contain_text(MARKUP)


def test_a_stale_tab_is_stopped_and_keeps_its_edit(page, served):
    other = new_tab(page.context, served.address)
    for tab in page, other:
        choose(tab, "clear.wav")
    page.fill("#label", "stale")
    other.fill("#label", "newer")
    save(other, ["Enter"])
    page.click("#save")
    expect(page.locator("#message")).to_contain_text("saved elsewhere")
    assert served.rows()["clear.wav"]["label"] == "newer" and page.input_value("#label") == "stale"
    page.click("text=Keep theirs")
    expect(page.locator("#label")).to_have_value("newer")


def test_a_laptop_shows_everything_without_scrolling(page):
    choose(page, "stenosis.wav")
    for height in 768, 650:  # the screen, and what a browser leaves of it
        page.set_viewport_size({"width": 1366, "height": height})
        for part in "record", "chest", "filter", "plot", "headline", "beat", "label", "save":
            expect(page.locator(f"#{part}")).to_be_in_viewport(ratio=1)
        assert page.evaluate("document.documentElement.scrollHeight") <= height
    assert page.evaluate(INKED, "beat") > 0.9


def test_half_speed_takes_twice_as_long_and_the_volume_is_in_decibels(page):
    page.evaluate("""() => {
        const [Source, Gain] = [AudioBufferSourceNode, GainNode];
        AudioBufferSourceNode = function (...given) { return (window.source = new Source(...given)); };
        GainNode = function (...given) { return (window.volume = new Gain(...given)); };
    }""")
    choose(page, "clear.wav")
    page.keyboard.press("h")
    page.keyboard.press(" ")
    expect(page.locator("#time")).not_to_contain_text("0:00.00")
    page.fill("#volume", "-20")
    assert page.evaluate("[source.buffer.duration, volume.gain.value]") == pytest.approx([16, 0.1], rel=0.01)


def test_a_dropped_file_is_kept_and_fits_a_phone(page, served):
    content = write_wav("dropped.wav", heart("MR", seconds=4)[0]).read_bytes()
    page.set_viewport_size({"width": 360, "height": 740})
    expect(page.locator("#count")).to_contain_text("labelled")
    drop = """bytes => {
        const dataTransfer = new DataTransfer();
        dataTransfer.items.add(new File([new Uint8Array(bytes)], "dropped.wav"));
        document.dispatchEvent(new DragEvent("drop", { dataTransfer, cancelable: true }));
    }"""
    page.evaluate(drop, list(content))
    shown(page, "dropped.wav")
    assert (served.folder / "dropped.wav").read_bytes() == content
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.locator("#save").scroll_into_view_if_needed()
    expect(page.locator("#record")).to_be_in_viewport(ratio=1)


def test_a_recording_shows_its_heart_live_and_is_kept_unprocessed(page, served, microphone):
    expect(page.locator("#count")).to_contain_text("labelled")
    page.click("#record")
    expect(page.locator("#live")).to_have_text(re.compile(r"Heart sound detected: (7[6-9]|8[0-4]) bpm"))
    assert page.locator("#level").evaluate("meter => meter.value") > -40
    assert page.evaluate(INKED, "live-wave") > 0.01
    page.click("#record")
    expect(page.locator("#name")).to_contain_text("recording_")
    expect(page.locator("#headline")).to_contain_text("systolic")
    [path] = Path(served.folder).glob("recording_*.wav")
    assert soundfile.info(path).subtype == "FLOAT"
    # A busy machine may drop a buffer, so one clean beat is asked for. Any suppression or gain control would spoil all.
    source, take = (soxr.resample(*soundfile.read(each), 4000) for each in (microphone, path))
    errors = []
    for beat in np.split(take[: len(take) // 3000 * 3000], len(take) // 3000):
        start = correlate(source, beat, "valid").argmax()
        errors.append(
            np.linalg.norm(beat - source[start : start + 3000]) / np.linalg.norm(source[start : start + 3000])
        )
    assert min(errors) < 0.15
