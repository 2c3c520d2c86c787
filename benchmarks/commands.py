"""Whole commands, on every core: `python benchmarks/commands.py [NAME...]`. Each prints its time beside a baseline."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import soundfile
from common import HEARTNET, ROOT, chosen, measure

import heartnet
from heartnet.core.files import data_folder

RELEASE = "75bb999"
READ_FILES = """
import sys
from pathlib import Path
from heartnet import load_audio
from heartnet.audio.discovery import find_audio
from heartnet.core.parallel import map_in_order
list(map_in_order(lambda path: load_audio(path).seconds, list(find_audio(Path(sys.argv[1]))), "reading"))
"""
# No network is then small enough for the compiled epochs. The folds still train side by side.
UNCOMPILED = [
    sys.executable,
    "-c",
    "import heartnet.models.optimisers as each; each.MOST_WEIGHTS = 0; from heartnet.cli.main import main; main()",
]


def report(name, ours, baseline_name, baseline):
    print(
        f"| {name} | {ours[0]:.1f} s, "
        f"{ours[1]:.1f} GB | {baseline_name} | {baseline[0]:.1f} s | {ours[0] / baseline[0]:.2f}× |",
        flush=True,
    )


def one_recording(scratch):
    heartnet.simulate(scratch, "binary", subjects=1, seconds=20)
    return next(scratch.glob("normal/*.wav"))


def in_turn(measurements, repeats):
    """The quickest result of each function. They take turns, as a machine's speed drifts."""
    return map(min, zip(*([measured() for measured in measurements] for _ in range(repeats))))


def start(scratch):
    path = one_recording(scratch)
    commands = (
        [*HEARTNET, "analyse", path],
        [*HEARTNET, "predict", path],
        [sys.executable, "-c", "import torch, scipy.signal"],
    )
    *ours, baseline = in_turn([partial(measure, command) for command in commands], 4)
    for name, taken in zip(("analyse", "predict"), ours):
        report(f"`{name}`, one 20 s file", taken, "`import torch, scipy.signal`", baseline)


def long_recording(scratch):
    samples, rate = soundfile.read(one_recording(scratch))
    for minutes in (6, 60):
        with soundfile.SoundFile(scratch / f"{minutes}.wav", "w", 12 * rate, 1) as file:
            for _ in range(3 * minutes):
                file.write(np.repeat(samples, 12))
    for name in "analyse", "predict":
        hour, tenth = (measure([*HEARTNET, name, scratch / f"{minutes}.wav"]) for minutes in (60, 6))
        report(f"`{name}`, one hour at 48 kHz", hour, "six minutes", tenth)


def study(scratch):
    """1,000 patients of four recordings: CirCor's files, each linked under several names."""
    sounds, rows = sorted((data_folder() / "circor").resolve().rglob("*.wav")), ["path,subject"]
    for index in range(4000):
        (scratch / f"{index}.wav").symlink_to(sounds[index % len(sounds)])
        rows.append(f"{index}.wav,{index // 4}")
    (scratch / "study.csv").write_text("\n".join(rows), encoding="utf-8")
    commands = [*HEARTNET, "analyse", scratch / "study.csv", "--by-subject"], [*HEARTNET, "analyse", scratch]
    ours, baseline = in_turn([partial(measure, command) for command in commands], 1)
    report("`analyse --by-subject`, 1,000 patients of four recordings", ours, "the same files one by one", baseline)


def release(scratch):
    """Against the last release, from the repository's history."""
    archive = subprocess.run(["git", "archive", RELEASE, "heartnet"], cwd=ROOT, check=True, capture_output=True)
    subprocess.run(["tar", "x"], cwd=scratch, input=archive.stdout, check=True)
    short, hour = one_recording(scratch / "sounds"), scratch / "hour.mp3"
    subprocess.run(["ffmpeg", "-v", "error", "-stream_loop", "179", "-i", short, "-ar", "44100", hour], check=True)
    cases = {
        "one 20 s WAV file": (short, 8),
        "one hour of MP3": (hour, 3),
        "PhysioNet's training-a": (next((data_folder() / "physionet2016").resolve().rglob("training-a")), 3),
    }
    for name, (path, repeats) in cases.items():
        command = [*HEARTNET, "analyse", path]  # `python -m` takes the package in the working folder
        ours, baseline = in_turn([partial(measure, command, folder) for folder in (ROOT, scratch)], repeats)
        report(f"`analyse`, {name}", ours, f"commit {RELEASE}", baseline)


def folder(scratch):
    root = (data_folder() / "physionet2016").resolve()
    measure([*HEARTNET, "predict", one_recording(scratch)])  # compiles the loops
    commands = [sys.executable, "-c", READ_FILES, root], [*HEARTNET, "predict", root], [*HEARTNET, "analyse", root]
    baseline, *ours = in_turn([partial(measure, command) for command in commands], 2)
    for name, taken in zip(("predict", "analyse"), ours):
        report(f"`{name}`, all of PhysioNet", taken, "reading and preprocessing the files", baseline)


def compiled(scratch):
    """Whole runs with the compiled epochs, against Lightning and autograd taking every step."""

    def run(program, *overrides, cache=None):
        with tempfile.TemporaryDirectory() as empty:
            return measure([*program, "train", *overrides, f"cache_dir={cache or empty}", f"run_dir={empty}/run"])

    dropconnect, cache = ["experiment=dropconnect", "data=physionet2016"], scratch / "cache"
    run(HEARTNET, *dropconnect, "model.optimiser.epochs=1", cache=cache)  # compiles the loops, and fills the cache
    grid = ["-m", *dropconnect, "model.optimiser.learning_rate=0.05,0.1", "model.optimiser.l2=0,0.5"]
    cases = {
        "`dropconnect` on PhysioNet, empty cache": (dropconnect, None),
        "`dropconnect` on PhysioNet, features cached": (dropconnect, cache),
        "a sweep of four such runs, features cached": (grid, cache),
    }
    for name, (overrides, kept) in cases.items():
        ours, baseline = (run(program, *overrides, cache=kept) for program in (HEARTNET, UNCOMPILED))
        report(name, ours, "without compiled epochs", baseline)


def sweep(scratch):
    def run(name, *launcher):
        return measure(
            [
                *HEARTNET,
                "train",
                "-m",
                *launcher,
                "seed=range(8)",
                "model.optimiser.epochs=75",
                f"cache_dir={scratch / name}",
                f"run_dir={scratch / name}",
            ]
        )

    parallel = run("joblib", "hydra/launcher=joblib", "hydra.launcher.n_jobs=2")
    report("a sweep of eight, two joblib workers", parallel, "in sequence", run("basic"))


def scaling(scratch):
    at_ten_times(scratch, "experiment=cnn model=cnn", "experiment=backbone features.max_rows=1")


def network_scaling(scratch):
    at_ten_times(scratch, "experiment=network split=holdout model.epochs=2")


def at_ten_times(scratch, *experiments):
    """PhysioNet's 3,153 recordings of 23 s, and ten times as many: shifted, noisier copies of 400 simulated ones.

    The first of the `experiments` starts from an empty cache, and leaves its segmentations to the others.
    """
    heartnet.simulate(scratch / "pool", "binary", subjects=100, seconds=23)
    pool, rng, rows = sorted((scratch / "pool").rglob("*.wav")), np.random.default_rng(0), []
    for index in range(31_530):
        source = pool[index % len(pool)]
        samples = np.roll(soundfile.read(source)[0][::2], rng.integers(46_000))
        soundfile.write(scratch / f"{index}.wav", samples + rng.normal(0, 1e-3, len(samples)), 2000)
        rows.append(f"{index}.wav,{source.parent.name},{index // 4}\n")
    for count in (31_530, 3153):
        (scratch / f"{count}.csv").write_text("path,label,subject\n" + "".join(rows[:count]), encoding="utf-8")

    def run(overrides, count):
        places = f"data.root={scratch / f'{count}.csv'}", f"cache_dir={scratch / str(count)}"
        return measure([*HEARTNET, "train", *overrides.split(), "data=manifest", *places], cwd=scratch)

    for overrides in experiments:
        large, usual = run(overrides, 31_530), run(overrides, 3153)
        report(f"`{overrides}`, ten times PhysioNet's size (simulated)", large, "PhysioNet's size", usual)


if __name__ == "__main__":
    benchmarks = chosen([start, long_recording, folder, study, release, compiled, sweep, scaling, network_scaling])
    print("| Command | Time, peak memory | Baseline | Time | Ratio |\n|---|---|---|---|---|")
    for benchmark in benchmarks:
        with tempfile.TemporaryDirectory() as scratch:
            benchmark(Path(scratch))
