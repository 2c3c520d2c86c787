"""A scripted day in clinic, with mishaps at random points: `python benchmarks/clinic.py`.

Each simulated recording carries a tone that names its patient and location, above the band that heartnet analyses. The
folder is checked against those tones, and then trained on. It rewrites that table in docs/results/web_app.md.
"""

import csv
import re
import shlex
import subprocess
import tempfile
from collections import defaultdict
from itertools import product
from pathlib import Path

import numpy as np
import soundfile
import soxr
from browser import Server, opened
from common import HEARTNET, rewrite_tables
from scipy.signal import periodogram

import heartnet
from heartnet.core.terminal import format_table
from heartnet.datasets.simulator.conditions import CONDITIONS
from heartnet.datasets.simulator.heart import SIMULATOR_RATE, draw_subject, record

SEEDS, SECONDS, RATE = range(3), 5, 48_000
LABELS = {f"{number:03}": ("absent", "present")[number % 2] for number in range(1, 11)}
LOCATIONS = "aortic", "pulmonary", "tricuspid", "mitral"
TONES = {place: 4000 + 100 * index for index, place in enumerate(product(LABELS, LOCATIONS))}
RELOADS, RESTARTS, SPREADSHEET_SAVES = 10, 2, 2


class Clinic:
    """A user who follows the screen. `mishaps` has what happens at each moment, which is a patient and a step."""

    def __init__(self, page, server, folder, microphone, rng):
        self.page, self.server, self.manifest, self.microphone = page, server, folder / "manifest.csv", microphone
        self.rng, self.mishaps, self.spreadsheet = rng, defaultdict(list), []
        self.restored, self.keys_pressed, self.keys_between = 0, 0, []
        steps = [*product(LOCATIONS, ("during", "after")), ("label", "chosen")]
        moments = list(product(LABELS, steps))[1:]  # the first has no manifest to open
        pairs = [(self.kill_server, self.start_server)] * RESTARTS
        pairs += [(self.open_spreadsheet, self.save_spreadsheet)] * SPREADSHEET_SAVES
        for begin, end in pairs:
            first = rng.integers(1, len(moments) - 20)
            self.mishaps[moments[first]].append(begin)
            self.mishaps[moments[first + rng.integers(3, 20)]].append(end)
        for index in rng.choice(len(moments), RELOADS, replace=False):
            self.mishaps[moments[index]].append(self.reload)

    def see(self, patient):
        heart = draw_subject(CONDITIONS["AS" if LABELS[patient] == "present" else "normal"], self.rng)
        self.page.click("#new-patient")
        self.page.keyboard.type(patient)
        self.page.keyboard.press("Enter")
        for location in LOCATIONS:
            sound = soxr.resample(record(heart, 12, self.rng)[0], SIMULATOR_RATE, RATE)
            tone = 0.02 * np.sin(2 * np.pi * TONES[patient, location] * np.arange(len(sound)) / RATE)
            soundfile.write(self.microphone, 0.8 * sound / np.abs(sound).max() + tone, RATE)
            self.record(patient, location)
        self.label(patient)

    def record(self, patient, location):
        self.press("r")
        if location != LOCATIONS[0]:
            self.keys_between.append(self.keys_pressed)
        self.wait_until_recorded(2)
        self.happen(patient, (location, "during"))
        if self.page.inner_text("#record") != "Stop and keep":  # a reload has ended it
            self.press("r")
        self.wait_until_recorded(SECONDS)
        self.keys_pressed = 0
        self.press("r")
        self.happen(patient, (location, "after"))

    def label(self, patient):
        """Restores what is offered, and tries again if the app refuses a save."""
        while True:
            self.start_server()
            self.page.wait_for_selector("#unsent li", state="detached")
            self.page.wait_for_selector(f'#list button[title="{patient}_mitral.wav"]')
            self.restore()
            self.page.click(f'#list button[title="{patient}_mitral.wav"]')
            self.page.wait_for_selector(f'body:not(.busy) #name:text-is("{patient}_mitral.wav")')
            self.page.click(f"#choices button:has-text('{LABELS[patient]}')")
            if self.happen(patient, ("label", "chosen")):
                continue
            self.page.evaluate("document.getElementById('message').hidden = true")
            self.press("a")
            self.page.wait_for_selector("#message")
            if "Saved the" in self.page.inner_text("#message") and self.page.is_hidden("#changed"):
                return

    def restore(self):
        with self.page.expect_response("**/api/recordings?*"):
            self.page.evaluate("dispatchEvent(new Event('focus'))")  # as on coming back from the spreadsheet
        self.page.wait_for_timeout(300)
        if self.page.is_visible("#changed"):
            self.page.click("#review")
            self.restored += self.page.locator("#restoring input:checked").count()
            self.page.click("#restore")
            self.page.wait_for_selector("#changed", state="hidden")

    def happen(self, patient, step):
        mishaps = self.mishaps.pop((patient, step), [])
        for mishap in mishaps:
            mishap()
        return mishaps

    def reload(self):
        self.start_server()
        self.page.reload()
        self.page.wait_for_selector("#count:has-text('labelled')")

    def kill_server(self):
        if self.server.process.is_running():
            self.server.kill()

    def start_server(self):
        if not self.server.process.is_running():
            self.server.start()

    def open_spreadsheet(self):
        rows = csv.reader(self.manifest.read_text(encoding="utf-8-sig").splitlines())
        self.spreadsheet.append([[int(cell) if cell.isdecimal() else cell for cell in row] for row in rows])

    def save_spreadsheet(self):
        with self.manifest.open("w", newline="", encoding="utf-8-sig") as file:
            csv.writer(file).writerows(self.spreadsheet.pop(0))

    def press(self, key):
        self.keys_pressed += 1
        self.page.keyboard.press(key)

    def wait_until_recorded(self, seconds):
        self.page.locator("#elapsed", has_text=re.compile(rf"0:(0[{seconds}-9]|[1-5]\d)")).wait_for()


def place_by_tone(path):
    hertz, power = periodogram(*soundfile.read(path))
    return max(TONES, key=lambda place: power[np.abs(hertz - TONES[place]) < 20].sum())


def day(seed):
    with tempfile.TemporaryDirectory() as scratch:
        folder, microphone = Path(scratch, "clinic"), Path(scratch, "microphone.wav")
        folder.mkdir()
        with Server(folder, "--blind") as server, opened(server.address, microphone) as page:
            clinic = Clinic(page, server, folder, microphone, np.random.default_rng(seed))
            for patient in LABELS:
                clinic.see(patient)
            clinic.restore()
            command = shlex.split(page.inner_text("#command"))[1:]
        rows = {
            row["path"]: row for row in csv.DictReader(clinic.manifest.read_text(encoding="utf-8-sig").splitlines())
        }
        places = {path: place_by_tone(path) for path in folder.glob("*.wav")}
        cells = [[rows.get(path.name, {}).get(name) for name in ("subject", "location", "label")] for path in places]
        right = sum(own == [*place, LABELS[place[0]]] for own, place in zip(cells, places.values()))
        whole = {place for path, place in places.items() if soundfile.info(path).duration >= SECONDS - 0.5}
        subprocess.run([*HEARTNET, *command, f"run_dir={scratch}/run"], check=True, stdout=subprocess.DEVNULL)
        trained = {row.subject for row in heartnet.load_run(Path(scratch, "run")).rows}
    return {
        "Locations whose whole recording is in the folder": f"{len(whole)} of {len(TONES)}",
        "Files with their own patient, location and label": f"{right} of {len(places)}",
        "Cells that were offered for restoring": clinic.restored,
        "Most keys from one location to the next": max(clinic.keys_between),
        "Patients in the run of the app's `train` command": len(trained),
    }


if __name__ == "__main__":
    days = list(map(day, SEEDS))
    rows = [[name, *(each[name] for each in days)] for name in days[0]]
    rewrite_tables("results/web_app.md", {"clinic": format_table(["", *(f"Seed {seed}" for seed in SEEDS)], rows)})
