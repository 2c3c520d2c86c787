import csv
import subprocess
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import lightning
import numpy as np
import soundfile

from heartnet.datasets.base import Task
from heartnet.datasets.examples import Examples
from heartnet.datasets.simulator.conditions import CONDITIONS, Click
from heartnet.datasets.simulator.heart import SIMULATOR_RATE, draw_subject, record
from heartnet.segmentation.api import segment

ROOT = Path(__file__).parent.parent
HEARTNET = [sys.executable, "-m", "heartnet"]
EXTRA_SOUNDS = {
    "s3": Click("diastole", 40, 0.5, delay=0.11, width=0.014),
    "s4": Click("diastole", 40, 0.5, share=1, delay=-0.06, width=0.014),
    "click": Click("systole", 210, 0.75, 0.5),
}


@dataclass
class Outcome:
    status: int
    out: str
    err: str


def heart(condition="normal", seconds=8, seed=0, **traits):
    rng = np.random.default_rng(seed)
    clear = {"bpm": 72, "rhythm": "sinus", "grade": 4, "snr_db": 28, "s2_level": 0.8}
    condition = CONDITIONS[condition] if isinstance(condition, str) else condition
    return record(replace(draw_subject(condition, rng), **clear | traits), seconds, rng)


def rates_right_and_wrong(draw_heart, count):
    """Of `count` simulated hearts, how many get their rate to within a tenth, and how many get another."""
    rng = np.random.default_rng(777)
    cases = [record(draw_heart(rng), 12, rng) for _ in range(count)]
    ratios = np.array([(segment(sound, SIMULATOR_RATE).heart_rate or 0) / truth.heart_rate for sound, truth in cases])
    right = np.abs(ratios - 1) <= 0.1
    return right.sum(), np.count_nonzero(ratios[~right])


def write_wav(path, samples, rate=SIMULATOR_RATE, **options):
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, samples, rate, **options)
    return path


def simulated_manifest(folder, cases):
    """Each case is a label, and the arguments of a simulated heart. Neighbours share a subject. Returns overrides."""
    lines = ["path,label,subject"]
    for number, (label, traits) in enumerate(cases):
        write_wav(folder / f"{number}.wav", heart(seconds=5, **traits)[0])
        lines.append(f"{number}.wav,{label},s{number // 2}")
    (folder / "manifest.csv").write_text("\n".join(lines), encoding="utf-8")
    return ["data=manifest", f"data.root={folder / 'manifest.csv'}"]


def examples(rows, labels, seed=0, name="fit"):
    """One recording, of its own subject, per row."""
    count, classes = len(rows), int(max(labels)) + 1
    task = Task([f"c{index}" for index in range(classes)], "c0")
    bags = [np.atleast_2d(row).astype(np.float32) for row in rows]
    return Examples(
        bags,
        np.eye(classes, dtype=np.float32)[labels],
        np.arange(count),
        np.zeros(count),
        np.ones(count),
        task,
        (name,),
        seed,
    )


def blobs(count=120, width=6, classes=3, seed=0):
    rng = np.random.default_rng(seed)
    labels = np.arange(count) % classes
    return rng.normal(size=(count, width)) + 3 * np.eye(classes, width)[labels], labels


def stock_trainer(**arguments):
    """Only its printing is turned off."""
    return lightning.Trainer(accelerator="cpu", enable_progress_bar=False, enable_model_summary=False, **arguments)


def read_rows(path):
    with Path(path).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def spawn(*words, **options):
    done = subprocess.run([*HEARTNET, *map(str, words)], capture_output=True, text=True, timeout=400, **options)
    return Outcome(done.returncode, done.stdout, done.stderr)
