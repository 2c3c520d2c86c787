"""The printed tables, against counts made here from each run's predictions.csv."""

from pathlib import Path

import numpy as np
import pytest
from helpers import read_rows
from omegaconf import OmegaConf
from sklearn.metrics import accuracy_score, balanced_accuracy_score, recall_score

from heartnet.experiment.config import compose, composing
from heartnet.experiment.reproduce.dropconnect import PAPER_FOLDS
from heartnet.experiment.training import build_experiment
from heartnet.selection.balancing import PerSource

FIVE_CLASSES = ["data.preset=wavelet_mlp", "data.subjects=6"]


@pytest.fixture
def reproduce(cli):
    def sections(paper, *overrides):
        outcome = cli("reproduce", paper, *overrides, "data.seconds=4", "run_dir=out")
        assert outcome.status == 0, outcome.err
        text = Path("out/tables.md").read_text(encoding="utf-8")
        assert "(simulated)" in text and outcome.out.startswith(text)
        parts = (section.strip().splitlines() for section in text.split("\n## ")[1:])
        return {heading: table_of(lines) for heading, _, *lines in parts}

    return sections


def table_of(lines):
    """By the first cell of a row, then by column."""
    header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    return {row[0]: dict(zip(header, row)) for row in rows}


def predictions(settings, fold=None):
    """The labels and predictions of the one run with these settings."""
    [folder] = [
        path.parent
        for path in Path("out").glob("*/config.yaml")
        if all(OmegaConf.select(OmegaConf.load(path), key) == value for key, value in settings.items())
    ]
    rows = [row for row in read_rows(folder / "predictions.csv") if fold in (None, int(row["fold"]))]
    return [row["label"] for row in rows], [row["predicted"] for row in rows]


def assert_claim(row, first, second):
    expected = accuracy_score(*predictions(first)), accuracy_score(*predictions(second))
    printed = [float(row[column].split()[0]) for column in ("first", "second", "paired difference")]
    assert printed == pytest.approx([*expected, expected[0] - expected[1]], abs=6e-4)


def assert_recalls(table, column, settings):
    labels, predicted = predictions(settings)
    for name in set(labels):
        [recall] = recall_score(labels, predicted, labels=[name], average=None)
        assert float(table[name][column]) == pytest.approx(100 * recall, abs=0.06)
        assert int(table[name]["cases"]) == labels.count(name)
    assert float(table["all"][column]) == pytest.approx(100 * accuracy_score(labels, predicted), abs=0.06)


def test_dropconnect(reproduce):
    by_fold, by_source = reproduce("dropconnect", "data.subjects=20", "model.optimiser.epochs=10").values()
    scores = [100 * balanced_accuracy_score(*predictions({}, fold)) for fold in range(10)]
    printed = [float(by_fold[str(name)]["Sc (V), networks averaged"]) for name in (*range(1, 11), "mean", "SD")]
    assert printed == pytest.approx([*scores, np.mean(scores), np.std(scores, ddof=1)], abs=0.06)
    assert np.mean(scores) > 70
    assert by_fold["mean"]["paper Sc (V)"] == "84.1"  # as the paper prints it; its ten folds average exactly 84.05
    counted = sum(int(row["cases"]) for row in by_source.values())
    assert counted == len(predictions({})[0])


def test_the_papers_folds_give_the_papers_means():
    np.testing.assert_allclose(PAPER_FOLDS.mean(axis=0), [84.8, 83.3, 84.1, 95.9], atol=0.06)


def test_svd_qrcp(reproduce):
    *_, claims = reproduce("svd_qrcp", *FIVE_CLASSES, "model.optimiser.epochs=10").values()
    pruned = {"model.prune_hidden": True}
    assert_claim(claims["pruned against unpruned"], pruned, {"model.steps": 0})
    assert_claim(claims["pruned against F-ratio"], pruned, {"model.prune_hidden": False, "model.steps": 8})
    assert accuracy_score(*predictions(pruned)) > 0.45


def test_wavelet_mlp(reproduce):
    sizes, recalls, claims = reproduce("wavelet_mlp", *FIVE_CLASSES, "protocol.folds=2").values()
    fixed = {"features.envelope_bins": 64, "model.model.search": []}
    assert list(sizes) == [str(size) for size in range(10, 26)]
    assert_recalls(recalls, "15 nodes", fixed)
    assert_claim(claims["envelope against signed coefficients"], fixed, {"features.envelope_bins": None})
    assert accuracy_score(*predictions(fixed)) > 0.45


def test_elm(reproduce):
    recalls, detection, claims = reproduce("elm", *FIVE_CLASSES, "protocol.folds=2", "model.trials=3").values()
    elm = {"model.trials": 3, "segmenter.correct": True}
    assert_recalls(recalls, "ELM", elm)
    assert_claim(claims["ELM against SVM"], elm, {"model.c": 500})
    assert_claim(claims["ELM against HMM, circular"], elm, {"model.topology": "circular", "features.max_cycles": 2})
    missed = [predicted == "normal" for label, predicted in zip(*predictions(elm)) if label != "normal"]
    assert float(detection["abnormal"]["normal"]) == pytest.approx(100 * np.mean(missed), abs=0.06)


def test_hierarchical(reproduce):
    search = ["model.model.search=[1,4]", "model.model.members=2", "model.model.optimiser.epochs=4"]
    *_, recalls, claims = reproduce("hierarchical", *FIVE_CLASSES, *search).values()
    tree, flat = {"model.tree.normal": "normal", "model.decision": "cascade"}, {"model.tree.normal": None}
    assert_recalls(recalls, "hierarchy", tree)
    assert_claim(claims["hierarchy against flat"], tree, flat)


@pytest.mark.parametrize("paper", ["dropconnect", "svd_qrcp", "wavelet_mlp", "elm", "hierarchical"])
def test_only_kay_and_agarwal_balance_unless_asked(paper):
    with composing():
        own, asked = (
            build_experiment(compose([f"experiment={paper}", "data.subjects=5", *more])).stages.model
            for more in ([], ["balance=per_source"])
        )
    assert own.balance == (PerSource() if paper == "dropconnect" else None) and asked.balance == PerSource()
    assert getattr(own.model, "decision", None) == ("cascade" if paper in ("wavelet_mlp", "hierarchical") else None)
