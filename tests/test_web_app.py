"""The whole loop in headless Chromium, whose microphone is a WAV file. `CHROMIUM` may name the browser."""

import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

import numpy as np
import psutil
import pytest
import soundfile
import soxr
from helpers import HEARTNET, heart, read_rows, write_wav
from playwright.sync_api import expect, sync_playwright
from scipy.signal import correlate

from heartnet.datasets.annotations import read_annotation

CHROMIUM = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("google-chrome")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
expect.set_options(timeout=60_000)
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def microphone(tmp_path_factory):
    samples = soxr.resample(heart("AS", seconds=30, bpm=80)[0], 4000, 48_000)
    return write_wav(tmp_path_factory.mktemp("microphone") / "heart.wav", samples, 48_000)


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder = tmp_path_factory.mktemp("served")
    write_wav(folder / "clear.wav", heart()[0])
    write_wav(folder / "stenosis.wav", heart("AS")[0])
    write_wav(folder / "unclear.wav", np.random.default_rng(0).normal(0, 0.1, 24_000))
    (folder / "bad.wav").write_text("not a sound", encoding="utf-8")
    command = [*HEARTNET, "serve", str(folder), "--port", "0", "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield folder, server.stdout.readline().strip(), server
        finally:
            server.send_signal(signal.SIGTERM)


@pytest.fixture(scope="module")
def browser(microphone):
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    fake = ["--use-fake-ui-for-media-stream", "--use-fake-device-for-media-stream"]
    with sync_playwright() as driver:
        yield driver.chromium.launch(
            executable_path=CHROMIUM, args=[*quiet, *fake, f"--use-file-for-fake-audio-capture={microphone}"]
        )


@pytest.fixture
def page(browser, served):
    """Also fails a test in which the script crashes, or asks for anything from elsewhere."""
    context, faults = browser.new_context(viewport={"width": 1280, "height": 900}), []
    context.on("request", lambda request: request.url.startswith(served[1]) or faults.append(request.url))
    context.on("weberror", lambda error: faults.append(error.error))
    opened = context.new_page()
    opened.goto(served[1])
    yield opened
    context.close()
    assert not faults


def choose(page, name):
    page.locator(f'#list button[title="{name}"]').click()
    shown(page, name)


def shown(page, name):
    expect(page.locator("#name")).to_have_text(name)
    expect(page.locator("#plot")).to_have_attribute("data-ready", page.evaluate("location.hash.slice(1)"))


def drag(page, start, end):
    """Between two times on the plot."""
    box, view = page.locator("#plot").bounding_box(), page.locator("#plot").evaluate("plot => ({...plot.dataset})")
    across = np.interp([start, end], [float(view["start"]), float(view["end"])], [box["x"], box["x"] + box["width"]])
    page.mouse.move(across[0], box["y"] + 80)
    page.mouse.down()
    page.mouse.move(across[1], box["y"] + 80, steps=4)
    page.mouse.up()


def save(page):
    with page.expect_response(lambda response: response.request.method == "PUT"):
        page.keyboard.press("s")
    expect(page.locator("#origin")).to_contain_text("Saved states")


def row_of(folder, name):
    return next(row for row in read_rows(folder / "manifest.csv") if row["path"] == name)


def test_it_listens_on_loopback_alone_and_a_taken_port_is_explained(served, cli):
    _, address, server = served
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
    folder = served[0]
    sound = (folder / "stenosis.wav").read_bytes()
    choose(page, "stenosis.wav")
    expect(page.locator("#headline")).to_contain_text("systolic")
    expect(page.locator("#facts")).to_contain_text("click unsure; S3, S4 absent")
    page.keyboard.press("l")
    expect(page.locator("#loop")).to_have_attribute("aria-pressed", "true")
    expect(page.locator("#time")).not_to_contain_text("0:00.00")
    page.keyboard.press("l")
    save(page)
    before = read_annotation(folder / "stenosis.tsv")
    assert row_of(folder, "stenosis.wav")["states"] == "accepted"

    row = int(np.flatnonzero(before.states == 4)[1])
    boundary = before.intervals[row, 0]
    drag(page, boundary, boundary + 0.1)
    drag(page, before.intervals[row + 4, :2].mean(), 5.5)
    page.keyboard.press("u")
    for key in "xxz":  # swapped twice, and once undone
        page.keyboard.press(key)
    page.keyboard.press("t")
    page.keyboard.type(MARKUP)
    page.keyboard.press("Tab")
    page.keyboard.type("patient 7")
    page.keyboard.press("Escape")
    save(page)
    after = read_annotation(folder / "stenosis.tsv")
    assert after.intervals[row, 0] == pytest.approx(boundary + 0.1, abs=0.02) and after.states[row] == 2
    assert after.states_at(np.array([4.0, 5.4, 5.6])).astype(bool).tolist() == [False, False, True]
    saved = {"label": MARKUP, "subject": "patient 7", "suggested": "present", "states": "corrected"}
    assert row_of(folder, "stenosis.wav") == {"path": "stenosis.wav", **saved}
    assert (folder / "stenosis.wav").read_bytes() == sound and list(folder.glob(".heartnet/replaced/stenosis.*.tsv"))
    page.reload()
    expect(page.locator("#label")).to_have_value(MARKUP)
    expect(page.locator("#list")).to_contain_text(MARKUP)


def test_a_stale_tab_is_stopped_and_keeps_its_edit(page, served):
    other = page.context.new_page()
    other.goto(served[1])
    for tab in page, other:
        choose(tab, "clear.wav")
    for tab, label in (other, "newer"), (page, "stale"):
        tab.fill("#label", label)
        with tab.expect_response(lambda response: response.request.method == "PUT"):
            tab.click("#save-label")
    expect(page.locator("#message")).to_contain_text("saved elsewhere")
    assert row_of(served[0], "clear.wav")["label"] == "newer" and page.input_value("#label") == "stale"
    page.click("#remedy")
    expect(page.locator("#label")).to_have_value("newer")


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
    assert (served[0] / "dropped.wav").read_bytes() == content
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_a_recording_shows_its_heart_live_and_is_kept_unprocessed(page, served, microphone):
    expect(page.locator("#count")).to_contain_text("labelled")
    page.click("#record")
    expect(page.locator("#live")).to_have_text(re.compile(r"Heart sound detected: (7[6-9]|8[0-4]) bpm"))
    assert page.locator("#level").evaluate("meter => meter.value") > -40
    page.click("#stop")
    expect(page.locator("#name")).to_contain_text("recording_")
    expect(page.locator("#headline")).to_contain_text("systolic")
    [path] = Path(served[0]).glob("recording_*.wav")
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
