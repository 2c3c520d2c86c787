"""The kinds of study on real data, with three seeds each, and how their cost grows. Finished runs are reused."""

import sys
import tempfile
from pathlib import Path
from statistics import mean, stdev

import numpy as np
from common import HEARTNET, RUNS, chosen, measure, one_core_each, rewrite_tables

import heartnet
from heartnet.core.terminal import format_table
from heartnet.core.text import format_csv
from heartnet.datasets.circor import read_circor
from heartnet.experiment.fit_segmenter import fit_segmenter

SEEDS, FOLDER = range(3), RUNS / "studies"
NARROW = "+model.network.channels=8"
MURMURS = f"data=circor data.task=murmur_binary {NARROW}"
TRAINING_A = f"experiment=network data=physionet2016 {NARROW}"


def trained(name, words, seed):
    words = [word.replace("SEED", str(seed)) for word in words.split()]
    final = "experiment=pretrain" in words
    return heartnet.train(*words, seed=seed, final_model=final, run_dir=FOLDER / f"{name}_{seed}")


def runs_of(**studies):
    """Each study's run with each seed."""
    runs = one_core_each(trained, [(name, words, seed) for name, words in studies.items() for seed in SEEDS])
    return [runs[start : start + len(SEEDS)] for start in range(0, len(runs), len(SEEDS))]


def row(title, runs, score, part="pooled", target=None):
    found = [(run.metrics["targets"][target] if target else run.metrics)[part][score] for run in runs]
    values = [each["value"] if isinstance(each, dict) else each for each in found]
    minutes = f"{mean(run.costs['fit_seconds'] for run in runs) / 60:.1f}" if part == "pooled" else ""
    digits = 0 if score == "cost" else 3
    both = f"{mean(values):.{digits}f} ± {stdev(values):.{digits}f}"
    return [title, both, ", ".join(f"{value:.{digits}f}" for value in values), minutes]


def table(heading, rows):
    return format_table([heading, "mean ± SD", "seeds 0, 1, 2", "minutes"], rows)


def some_patients(count):
    """Overrides for `count` of CirCor's children, drawn at random, with one visit each."""
    recordings = read_circor(task="murmur_binary").recordings
    visits = sorted({each.group: each.patient for each in recordings}.values())
    kept = set(np.random.default_rng(0).permutation(visits)[:count])
    rows = [[each.path, each.label, each.patient, each.location] for each in recordings if each.patient in kept]
    manifest = FOLDER / f"circor_{count}.csv"
    FOLDER.mkdir(parents=True, exist_ok=True)
    manifest.write_text(format_csv(["path", "label", "subject", "location"], rows), encoding="utf-8")
    return f"data=manifest data.root={manifest}"


def height():
    [runs] = runs_of(height=f"experiment=network data=circor targets={{height:number}} {NARROW}")
    errors = row("MAE, cm", runs, "mae"), row("MAE of the training median, cm", runs, "mae", "source_only")
    return table("score", [*errors, row("RMSE, cm", runs, "rmse"), row("R²", runs, "r2")])


def patients():
    found = runs_of(
        patient=f"experiment=patient {MURMURS}",
        by_recording=f"experiment=network {MURMURS}",
        few_patients=f"experiment=patient {some_patients(250)} split.folds=3 {NARROW}",
    )
    titles = "`experiment=patient`", "`experiment=network`, pooled afterwards", "`patient`, 250 patients in three folds"
    return table("AUC", [row(title, runs, "auc") for title, runs in zip(titles, found)])


def outcome():
    runs, cnn = runs_of(
        outcome=f"experiment=patient data=circor targets={{murmur:class,outcome:class}} metadata=[age,sex] {NARROW}",
        outcome_cnn="experiment=cnn data=circor data.task=outcome",
    )
    rows = [
        row("`patient`: AUC", runs, "auc", target="outcome"),
        row("`patient`: weighted accuracy", runs, "weighted_accuracy", target="outcome"),
        row("`patient`: cost", runs, "cost", target="outcome"),
        row("age and sex alone: AUC", runs, "auc", "metadata_alone", "outcome"),
        row("`cnn`: AUC", cnn, "auc"),
        row("`cnn`: weighted accuracy", cnn, "weighted_accuracy"),
        row("`cnn`: cost", cnn, "cost"),
        row("referring everyone: cost", cnn, "cost", "source_only"),
    ]
    return table("score", rows)


def ecg():
    signals = {"both": "pcg,ecg", "pcg": "pcg", "ecg": "ecg"}
    # The sound alone is scored on the same recordings, and in the same folds, as both signals.
    found = runs_of(both=f"{TRAINING_A} signals=[pcg,ecg]", ecg=f"{TRAINING_A} signals=[ecg]")
    found += runs_of(pcg=f"{TRAINING_A} split=fixed split.file={FOLDER}/both_SEED/folds.csv split.unlisted=skip")
    return table(
        "AUC", [row(f"`signals=[{signals[name]}]`", runs, "auc") for name, runs in zip(["both", "ecg", "pcg"], found)]
    )


def fitted_segmenter(name, data, seed):
    fit_segmenter(*data.split(), "recipe=network", f"seed={seed}", f"run_dir={FOLDER}/{name}_{seed}")
    return heartnet.load_run(FOLDER / f"{name}_{seed}")


def segmenter():
    sets = {"segmenter": "data=circor", "few_segmenter": some_patients(99)}
    runs = one_core_each(fitted_segmenter, [(name, data, seed) for name, data in sets.items() for seed in SEEDS])
    rows = [
        row("`recipe=network`", runs[:3], "f1"),
        row("the shipped segmenter, on the same patients", runs[:3], "f1", "source_only"),
        row("`recipe=network`, with 99 patients in all", runs[3:], "f1"),
    ]
    return table("F1", rows)


def pretraining():
    [pretrained] = runs_of(pretrained=f"experiment=pretrain data=bmdhs {NARROW}")
    tuning = f"experiment=fine_tune data=yaseen model.start={FOLDER}/pretrained_SEED"
    found = runs_of(
        tenth=f"{tuning} train_share=0.1",
        tenth_from_scratch=f"{tuning} train_share=0.1 model.from_scratch=true",
        third_from_scratch=f"{tuning} train_share=0.3 model.from_scratch=true",
    )
    titles = "pretrained, `train_share=0.1`", "from scratch, `train_share=0.1`", "from scratch, `train_share=0.3`"
    rows = [row(f"Yaseen accuracy: {title}", runs, "accuracy") for title, runs in zip(titles, found)]
    return table("score", [row("BMD-HS separation", pretrained, "separation"), *rows])


def scaling():
    kinds = {
        "patients, signals and targets": "experiment=patient signals=[pcg,ecg] targets={label:class,bpm:number} "
        f"metadata=[age,sex] model.epochs=4 {NARROW}",
        "pretraining": f"experiment=pretrain model.epochs=4 {NARROW}",
        "segmenter": "experiment=segmenter recipe.epochs=2",
    }
    with tempfile.TemporaryDirectory() as scratch:
        sets = [heartnet.simulate(Path(scratch, str(count)), "patients", count) for count in (25, 250)]
        rows = []
        for at, (name, words) in enumerate(kinds.items()):
            common = [*HEARTNET, "train", *words.split(), "split=holdout", "final_model=false", f"cache_dir=cache_{at}"]
            (short, less), (long, more) = (
                measure([*common, "data=manifest", f"data.root={each}"], scratch) for each in sets
            )
            rows.append([name, f"{long / short:.1f}×", f"{less:.2f}", f"{more:.2f}"])
    return format_table(["study", "time for 2,000 recordings, against 200", "GB for 200", "GB for 2,000"], rows)


if __name__ == "__main__":
    for study in chosen([height, patients, outcome, ecg, segmenter, pretraining, scaling]):
        print(f"{study.__name__}:", file=sys.stderr)
        rewrite_tables("results/studies.md", {study.__name__: study()})
