"""The web app of `heartnet serve` in headless Chromium, on simulated recordings.

`python benchmarks/web_app.py [speed] [screenshot]` rewrites that table in docs/results/web_app.md, and the screenshot
docs/images/web_app.png.
"""

import shutil
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile
import soxr
from browser import Server, opened
from common import HEARTNET, ROOT, chosen, measure, rewrite_tables, seconds

import heartnet
from heartnet.core.terminal import format_table
from heartnet.datasets.simulator.conditions import CONDITIONS
from heartnet.datasets.simulator.heart import SIMULATOR_RATE, draw_subject, record

FILES, HOUR_RATE = 3000, 48_000
LOCATIONS = "aortic", "pulmonary", "tricuspid", "mitral"


def choose(page, name):
    """Seconds from the click until the findings and the plot are shown."""
    page.fill("#filter", name)
    button = page.locator("#list button").first
    drawn = f'#plot[data-ready="{button.get_attribute("data-key")}"]'
    return seconds(lambda: (button.dispatch_event("click"), page.wait_for_selector(drawn)))


def reload(page):
    return seconds(lambda: (page.reload(), page.wait_for_selector("#list button")))


def time_key_press(page, key, route):
    def press():
        with page.expect_response(lambda response: route in response.url) as expected:
            page.keyboard.press(key)
        expected.value.finished()

    page.focus("#plot")
    return seconds(press)


def speed():
    with tempfile.TemporaryDirectory() as scratch:
        heartnet.simulate(Path(scratch, "hearts"), "binary", subjects=5, seconds=20)
        hearts, folder = sorted(Path(scratch).rglob("*.wav")), Path(scratch, "served")
        folder.mkdir()
        for number in range(FILES):
            shutil.copy(hearts[number % len(hearts)], folder / f"heart{number:04}.wav")
        rows = [f"heart{number:04}.wav,,p{number // 4},{LOCATIONS[number % 4]}" for number in range(FILES)]
        (folder / "manifest.csv").write_text("\n".join(["path,label,subject,location", *rows]), encoding="utf-8")
        with soundfile.SoundFile(folder / "whole_hour.wav", "w", HOUR_RATE, 1) as hour:
            for number in range(180):
                hour.write(soxr.resample(*soundfile.read(hearts[number // 9]), HOUR_RATE))
        command = min(measure([*HEARTNET, "analyse", hearts[0]])[0] for _ in range(3))
        with Server(folder) as server, opened(server.address) as page:
            choose(page, "heart0000")
            short = [choose(page, f"heart{FILES - 1 - number}") for number in range(20)]  # not yet analysed
            times = {
                "Opening a 20 s file, from click to findings: median of 20": np.median(short),
                "The slowest of those 20": max(short),
                "Reloading the list of 3,000 recordings: median of 5": np.median([reload(page) for _ in range(5)]),
                "Opening a one-hour recording at 48 kHz": choose(page, "whole_hour"),
                "… zooming out to all of it": time_key_press(page, "0", "/picture"),
                "… zooming in": time_key_press(page, "+", "/picture"),
                "… starting to play": time_key_press(page, " ", "/sound"),
            }
            page.keyboard.press("c")
            times["… saving its states"] = time_key_press(page, "s", "/recordings?")
            page.wait_for_selector("#progress", state="hidden", timeout=0)
            times["Reloading the list once all are analysed: median of 5"] = np.median([reload(page) for _ in range(5)])
    rows = [[name, f"{took:.2f} s", f"{took / command:.2f}×"] for name, took in times.items()]
    table = format_table(["Action", "Time", "Relative to `heartnet analyse` on a 20 s file"], rows)
    rewrite_tables(
        "results/web_app.md", {"speed": f"{table}\n\nThe server's memory peaked at {server.peak_gb:.2f} GB."}
    )


def screenshot():
    with tempfile.TemporaryDirectory() as scratch:
        folder, rows = Path(scratch, "simulated"), ["path,label,subject,location"]
        folder.mkdir()
        for number, condition in enumerate(["normal", "MR", "normal"], 1):
            rng = np.random.default_rng(number)
            heart = draw_subject(CONDITIONS[condition], rng)
            for location in LOCATIONS:
                audible = heart if location == "mitral" else replace(heart, condition=CONDITIONS["normal"])
                name = f"{number:03}_{location}.wav"
                soundfile.write(folder / name, record(audible, 12, rng)[0], SIMULATOR_RATE)
                rows.append(f"{name},{'absent' * (number == 1)},{number:03},{location}")
        (folder / "manifest.csv").write_text("\n".join(rows), encoding="utf-8")
        with Server(folder) as server, opened(server.address) as page:
            page.wait_for_selector("#progress", state="hidden")
            page.select_option("#order", "name")
            choose(page, "002_mitral")
            page.fill("#filter", "")
            page.fill("#patient", "004")
            page.focus("#plot")
            page.keyboard.press("2")
            page.locator("#plot").blur()
            page.wait_for_timeout(500)
            page.screenshot(path=ROOT / "docs/images/web_app.png")


if __name__ == "__main__":
    for benchmark in chosen([speed, screenshot]):
        benchmark()
