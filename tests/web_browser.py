"""`heartnet serve` and headless Chromium, whose microphone is a WAV file. `CHROMIUM` may name the browser."""

import os
import shutil
import subprocess
from contextlib import contextmanager

import numpy as np
import pytest
import soxr
from helpers import HEARTNET, heart, read_rows, write_wav
from playwright.sync_api import expect, sync_playwright

CHROMIUM = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("google-chrome")
needs_chromium = pytest.mark.skipif(not CHROMIUM, reason="needs Chromium")
expect.set_options(timeout=60_000)


class Server:
    def __init__(self, folder, *options):
        self.folder, self.options = folder, options
        self.start()

    def start(self, port=0):
        command = [*HEARTNET, "serve", self.folder, "--port", port, "--no-browser", *self.options]
        self.process = subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, text=True)
        self.address = self.process.stdout.readline().strip()

    def kill(self):
        self.process.kill()
        self.process.communicate()

    def rows(self):
        return {row["path"]: row for row in read_rows(self.folder / "manifest.csv")}


@contextmanager
def chromium(microphone):
    write_wav(microphone, soxr.resample(heart("AS", seconds=30, bpm=80)[0], 4000, 48_000), 48_000)
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    fake = ["--use-fake-ui-for-media-stream", "--use-fake-device-for-media-stream"]
    with sync_playwright() as driver:
        yield driver.chromium.launch(
            executable_path=CHROMIUM, args=[*quiet, *fake, f"--use-file-for-fake-audio-capture={microphone}"]
        )


@contextmanager
def first_tab(browser, address):
    """Also fails a test in which the script crashes, or asks for anything from elsewhere."""
    context, faults = browser.new_context(viewport={"width": 1366, "height": 768}), []
    context.on("request", lambda each: each.url.removeprefix("blob:").startswith(address) or faults.append(each.url))
    context.on("weberror", lambda error: faults.append(error.error))
    context.on("dialog", lambda dialog: dialog.accept())
    try:
        yield new_tab(context, address)
    finally:
        context.close()
    assert not faults


def new_tab(context, address):
    page = context.new_page()
    page.goto(address)
    expect(page.locator("#count")).to_contain_text("labelled")
    return page


def reload(page):
    page.reload()
    expect(page.locator("#count")).to_contain_text("labelled")


def item(page, name):
    return page.locator(f'#list button[title="{name}"]')


def choose(page, name):
    item(page, name).click()
    shown(page, name)


def shown(page, name):
    expect(page.locator("#name")).to_have_text(name)
    expect(page.locator("#work")).to_be_visible()
    expect(page.locator("body")).not_to_have_class("busy")
    expect(page.locator("#plot")).to_have_attribute("data-ready", item(page, name).get_attribute("data-key"))


def drag(page, start, end):
    """Between two times on the plot."""
    box, view = page.locator("#plot").bounding_box(), page.locator("#plot").evaluate("plot => ({...plot.dataset})")
    across = np.interp([start, end], [float(view["start"]), float(view["end"])], [box["x"], box["x"] + box["width"]])
    page.mouse.move(across[0], box["y"] + 80)
    page.mouse.down()
    page.mouse.move(across[1], box["y"] + 80, steps=4)
    page.mouse.up()


def save(page, keys="s"):
    """Press the `keys`, of which the last saves."""
    page.evaluate("document.getElementById('message').firstChild.textContent = ''")
    for key in keys:
        page.keyboard.press(key)
    expect(page.locator("#message")).to_contain_text("Saved")
