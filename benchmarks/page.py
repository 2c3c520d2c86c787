"""`heartnet serve` in headless Chromium, on simulated recordings.

`python benchmarks/page.py [speed] [screenshot]` rewrites the table in docs/page.md, and docs/page.png.
"""

import os
import shutil
import subprocess
import tempfile
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
import soundfile
import soxr
from common import HEARTNET, chosen, measure, rewrite_tables, seconds
from playwright.sync_api import sync_playwright

import heartnet
from heartnet.core.terminal import format_table

FILES, HOUR_RATE = 3000, 48_000


@contextmanager
def served(folder):
    """The page, and a list of the server's memory so far in GB."""
    command, memory = [*HEARTNET, "serve", str(folder), "--port", "0", "--no-browser"], []
    with psutil.Popen(command, stdout=subprocess.PIPE, encoding="utf-8") as server, sync_playwright() as driver:

        def watch():
            with suppress(psutil.Error):
                while not threading.Event().wait(0.05):
                    memory.append(server.memory_info().rss / 1e9)

        threading.Thread(target=watch, daemon=True).start()
        try:
            chromium = os.environ.get("CHROMIUM") or shutil.which("chromium")
            browser = driver.chromium.launch(executable_path=chromium, args=["--disable-background-networking"])
            page = browser.new_page(viewport={"width": 1280, "height": 860})
            page.set_default_timeout(120_000)
            page.goto(server.stdout.readline().strip())
            page.wait_for_selector("#list button")
            yield page, memory
        finally:
            server.terminate()


def choose(page, name):
    """Seconds from the click until the findings and the plot are there."""
    page.fill("#filter", name)
    button = page.locator("#list button").first
    drawn = f'#plot[data-ready="{button.get_attribute("data-key")}"]'
    return seconds(lambda: (button.dispatch_event("click"), page.wait_for_selector(drawn)))


def until_answered(page, key, route):
    def press():
        with page.expect_response(lambda response: route in response.url) as answer:
            page.keyboard.press(key)
        answer.value.finished()

    page.focus("#plot")
    return seconds(press)


def speed():
    with tempfile.TemporaryDirectory() as scratch:
        heartnet.simulate(Path(scratch, "hearts"), "binary", subjects=5, seconds=20)
        hearts, folder = sorted(Path(scratch).rglob("*.wav")), Path(scratch, "served")
        folder.mkdir()
        for number in range(FILES):
            shutil.copy(hearts[number % len(hearts)], folder / f"take{number:04}.wav")
        with soundfile.SoundFile(folder / "whole_hour.wav", "w", HOUR_RATE, 1) as hour:
            for number in range(180):
                hour.write(soxr.resample(*soundfile.read(hearts[number // 9]), HOUR_RATE))
        command = min(measure([*HEARTNET, "analyse", hearts[0]])[0] for _ in range(3))
        with served(folder) as (page, memory):
            choose(page, "take0000")
            short = [choose(page, f"take{FILES - 1 - number}") for number in range(20)]  # not yet listened to
            times = {
                "A 20 s file, from the click to its findings: median of 20": np.median(short),
                "The slowest of those": max(short),
                "Reloading the list of 3,000": seconds(lambda: (page.reload(), page.wait_for_selector("#list button"))),
                "Opening an hour at 48 kHz": choose(page, "whole_hour"),
                "… zooming out to all of it": until_answered(page, "0", "/picture"),
                "… zooming in": until_answered(page, "+", "/picture"),
                "… starting to play": until_answered(page, " ", "/sound"),
                "… saving its states": until_answered(page, "s", "/recordings?"),
            }
    rows = [[name, f"{took:.2f} s", f"{took / command:.2f}×"] for name, took in times.items()]
    table = format_table(["", "", "against `heartnet analyse` on a 20 s file"], rows)
    rewrite_tables("page.md", {"speed": f"{table}\n\nThe server's memory peaked at {max(memory):.2f} GB."})


def screenshot():
    with tempfile.TemporaryDirectory() as scratch:
        heartnet.simulate(Path(scratch, "hearts"), "binary", subjects=7, seconds=12)
        folder = Path(scratch, "simulated")
        folder.mkdir()
        for path in Path(scratch).glob("hearts/*/*_0.wav"):
            shutil.copy(path, folder)
        with served(folder) as (page, _):
            page.wait_for_selector("#progress", state="hidden")
            for name, label in ("sim0001", "normal"), ("sim0002", "normal"), ("sim0008", "murmur"):
                choose(page, name)
                page.fill("#label", label)
                until_answered(page, "s", "/recordings?")
            choose(page, "sim0009")
            page.fill("#filter", "")
            page.fill("#subject", "ward 3, bed 2")
            page.focus("#plot")
            page.keyboard.press("4")
            until_answered(page, "+", "/picture")
            page.locator("#plot").blur()
            page.wait_for_timeout(500)
            page.screenshot(path=Path(__file__).parent.parent / "docs/page.png", full_page=True)


if __name__ == "__main__":
    for benchmark in chosen([speed, screenshot]):
        benchmark()
