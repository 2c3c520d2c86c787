"""Fine-tuning against training from scratch, on stethoscopes that the pretrained models were not trained on.

`python benchmarks/fine_tuning.py [curves] [everyone] [hundred] [segmenter]` rewrites the tables in
docs/results/fine_tuning.md. It needs `yaseen`, `bmdhs`, `circor` and `other_sounds` in `$HEARTNET_DATA`.
Finished fits are reused.
"""

import json
import logging
import tempfile
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
from common import HEARTNET, RUNS, chosen, measure, one_core_each, rewrite_tables, spread, train_all

from heartnet.core.cache import Cache
from heartnet.core.files import data_folder, write_json
from heartnet.core.terminal import format_table
from heartnet.datasets.bmdhs import read_bmdhs
from heartnet.datasets.circor import read_circor
from heartnet.datasets.grouping import grouped_folds, strata_of
from heartnet.evaluation.summary import format_score
from heartnet.experiment.config import compose, composing, instantiate
from heartnet.experiment.training import build_experiment
from heartnet.folds.cohort import Cohort
from heartnet.folds.extraction import FeatureExtractor
from heartnet.pretrained import held_out_from_segmenter
from heartnet.segmentation.api import load_segmenter
from heartnet.segmentation.scoring import f1_score
from heartnet.tasks.cases import Cases, pool_patients
from heartnet.trainer.context import Context
from heartnet.workflows.segmenter_recipes import (
    NeuralRecipe,
    SegmenterRecipe,
    count_given_a_rate,
    events_in,
)

SETS = {"Yaseen, accuracy": ["data=yaseen"], "BMD-HS, mean lesion AUC": ["data=bmdhs", "data.task=multilabel"]}
EXPERIMENTS, SEEDS = ("fine_tune", "cnn"), range(5)
PARTS = {"A quarter of the subjects": 4, "Half": 2, "All": 1}


def curve_point(data, name, parts, seed):
    """The score of five grouped folds, each trained on 1 / `parts` of its training subjects."""
    logging.getLogger("heartnet").setLevel(logging.ERROR)
    with composing():
        experiment = build_experiment(compose([f"experiment={name}", *data, f"seed={seed}", f"split.seed={seed}"]))
    saved = RUNS / "curves" / f"{name}-{experiment.fingerprint[:8]}-{parts}.json"
    if not saved.exists():
        stages, quality = experiment.stages, experiment.quality
        extractor = FeatureExtractor(quality, stages.segmenter, stages.features, Cache.at(True))
        cohort = Cohort(
            experiment.dataset, extractor.extract_all(experiment.dataset.recordings, 1), experiment.split, seed
        )
        rows = []
        for fold in cohort.folds():
            if parts > 1:
                strata = strata_of(cohort.labels[fold.train], cohort.sources[fold.train])
                part_of = grouped_folds(strata, cohort.subjects[fold.train], parts, seed)
                fold = replace(fold, train=fold.train[part_of == (seed + fold.fold) % parts])
            [model] = stages.model.fit_all([cohort.examples(fold.name, fold.train)], Context())
            rows += cohort.predictions(fold, model.predict(cohort.bags(fold.test)), model.threshold, quality)
        if cohort.task.by_patient:
            rows = pool_patients(rows, cohort.task, [0.5] * len(cohort.folds()))
        write_json(saved, Cases.of(rows, cohort.task).values()[cohort.task.headline])
    return json.loads(saved.read_text(encoding="utf-8"))


def curves():
    points = product(SETS.values(), EXPERIMENTS, PARTS.values(), SEEDS)
    scores = one_core_each(curve_point, points)
    by_row = np.reshape(scores, (-1, len(PARTS), len(SEEDS)))
    rows = [[data, f"`{name}`", *map(spread, row)] for (data, name), row in zip(product(SETS, EXPERIMENTS), by_row)]
    return format_table(["Dataset and score", "Experiment", *PARTS], rows)


def everyone():
    runs = train_all(["experiment=fine_tune", *data] for data in SETS.values())
    scores = [format_score(run.metrics["pooled"][run.metrics["headline"]]) for run in runs]
    return format_table(["`heartnet train experiment=fine_tune`", "Pooled score"], zip(SETS, scores))


def hundred():
    """Time a whole run on 100 BMD-HS recordings, normal against abnormal, starting from an empty cache."""
    recordings = [each for each in read_bmdhs().recordings if each.name.endswith(("sit_Mit", "sit_Aor"))]
    drawn = [recordings[index] for index in np.random.default_rng(0).permutation(len(recordings))[:100]]
    measured = {}
    with tempfile.TemporaryDirectory() as scratch:
        manifest = Path(scratch, "manifest.csv")
        lines = ["path,label,subject", *(f"{each.path},{each.label},{each.subject}" for each in drawn)]
        manifest.write_text("\n".join(lines), encoding="utf-8")
        for name in EXPERIMENTS:
            places = [f"data.root={manifest}", f"run_dir={scratch}/{name}", f"cache_dir={scratch}/{name}_cache"]
            measured[name] = measure([*HEARTNET, "train", f"experiment={name}", "data=manifest", *places])[0]
    rows = [[f"`{name}`", f"{took:.0f} s", f"{took / measured['cnn']:.2f}×"] for name, took in measured.items()]
    return format_table(["Experiment", "Time for five folds and the final model", "Relative to `cnn`"], rows)


def segmenter():
    """Of the CirCor patients held out from the pretrained segmenter, train on 30 recordings and test on the rest."""
    recordings = [each for each in read_circor().recordings if each.annotation]
    patients = held_out_from_segmenter()
    unseen = [each for each in recordings if each.patient in patients]
    train = unseen[:30]
    test = [each for each in unseen if each.subject not in {own.subject for own in train}]
    with composing():
        tuning = instantiate(compose(["recipe=fine_tune"], "fit_segmenter"), "recipe", SegmenterRecipe)
    same = {name: getattr(tuning, name) for name in ("epochs", "steps", "batch_size", "simulated", "shares")}
    _, sounds = NeuralRecipe(other_sounds=str(data_folder() / "other_sounds")).split_other_sounds()
    segmenters = {
        "Pretrained": load_segmenter("neural"),
        "Fine-tuned on 30 recordings": tuning.fit(train, 0, Context()),
        "From scratch, with as many steps": NeuralRecipe(channels=40, **same).fit(train, 0, Context()),
    }
    rows = [
        [
            name,
            f"{f1_score(events_in([r for r in test if r.annotation], each).sum(axis=0)):.3f}",
            count_given_a_rate(each, sounds),
        ]
        for name, each in segmenters.items()
    ]
    header = ["Segmenter", f"F1 on {len(test)} recordings", f"Other sounds given a heart rate, of {len(sounds)}"]
    return format_table(header, rows)


if __name__ == "__main__":
    tables = chosen([curves, everyone, hundred, segmenter])
    rewrite_tables("results/fine_tuning.md", {table.__name__: table() for table in tables})
