"""Whole commands, on every core: `python benchmarks/commands.py [NAME...]`. Each prints its time beside a baseline."""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import soundfile
from common import HEARTNET, chosen, measure, released

import heartnet
from heartnet.core.files import data_folder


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
    return map(min, zip(*([take() for take in measurements] for _ in range(repeats))))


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


def folder(scratch):
    root, old = (data_folder() / "physionet2016").resolve(), released(scratch)
    path = one_recording(scratch)
    for cwd in old, None:
        measure([*HEARTNET, "predict", path], cwd)  # compiles the loops
    commands = ("predict", old), ("predict", None), ("analyse", None)
    baseline, *ours = in_turn([partial(measure, [*HEARTNET, name, root], cwd) for name, cwd in commands], 2)
    for name, taken in zip(("predict", "analyse"), ours):
        report(f"`{name}`, all of PhysioNet", taken, "`predict` of 0.1.0", baseline)


def cold_run(scratch):
    def run(cwd, *overrides):
        with tempfile.TemporaryDirectory() as empty:
            return measure([*HEARTNET, "train", *overrides, f"cache_dir={empty}/cache", f"run_dir={empty}/run"], cwd)

    versions = released(scratch), None
    for cwd in versions:
        run(cwd, "data.subjects=5", "model.optimiser.epochs=1")  # compiles the loops
    old, new = in_turn([partial(run, cwd, "data=physionet2016", "split=paper") for cwd in versions], 2)
    report("`dropconnect`, ten folds, cold cache", new, "0.1.0", old)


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
    at_ten_times(scratch, "experiment=cnn", "model=cnn")


def network_scaling(scratch):
    at_ten_times(scratch, "experiment=network", "split=holdout", "model.epochs=2")


def at_ten_times(scratch, *overrides):
    """PhysioNet's 3,153 recordings of 23 s, and ten times as many: shifted, noisier takes of 400 simulated ones."""
    heartnet.simulate(scratch / "pool", "binary", subjects=100, seconds=23)
    pool, rng, rows = sorted((scratch / "pool").rglob("*.wav")), np.random.default_rng(0), []
    for index in range(31_530):
        source = pool[index % len(pool)]
        samples = np.roll(soundfile.read(source)[0][::2], rng.integers(46_000))
        soundfile.write(scratch / f"{index}.wav", samples + rng.normal(0, 1e-3, len(samples)), 2000)
        rows.append(f"{index}.wav,{source.parent.name},{index // 4}\n")
    results = []
    for count in (31_530, 3153):
        (scratch / "all.csv").write_text("path,label,subject\n" + "".join(rows[:count]), encoding="utf-8")
        places = (
            f"data.root={scratch / 'all.csv'}",
            f"cache_dir={scratch / str(count)}",
            f"run_dir={scratch / str(count)}",
        )
        results.append(measure([*HEARTNET, "train", *overrides, "data=manifest", *places]))
    report(
        f"`{' '.join(overrides)}`, ten times PhysioNet's size (simulated)", results[0], "PhysioNet's size", results[1]
    )


if __name__ == "__main__":
    benchmarks = chosen([start, long_recording, folder, cold_run, sweep, scaling, network_scaling])
    print("| Command | Time, peak memory | Baseline | Time | Ratio |\n|---|---|---|---|---|")
    for benchmark in benchmarks:
        with tempfile.TemporaryDirectory() as scratch:
            benchmark(Path(scratch))
