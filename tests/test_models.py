from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, blobs, examples, heart
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.svm import SVC

import heartnet
from heartnet.audio.loading import load_audio
from heartnet.core.errors import UsageError
from heartnet.core.storage import load_stage, save_stage
from heartnet.datasets.base import Task
from heartnet.experiment.config import compose, composing
from heartnet.experiment.training import build_experiment
from heartnet.models.base import Model
from heartnet.models.calibrated import Calibrated, threshold_for
from heartnet.models.hierarchical_heads import HierarchicalHeads
from heartnet.models.hierarchy import Hierarchy, resolve_tree
from heartnet.models.mlp import SEARCH, Mlp
from heartnet.models.optimisers import Backprop
from heartnet.models.pipeline import Pipeline, extract_rows
from heartnet.models.pruned_mlp import GRID, STRUCTURE, PrunedMlp
from heartnet.models.svm import Svm
from heartnet.models.trees import Trees
from heartnet.selection.ranking import dominant_count
from heartnet.trainer.context import Context


def options(group):
    """`backbone` needs a pretrained model, and has its own tests."""
    return sorted({path.stem for path in (ROOT / "conf" / group).glob("*.yaml")} - {"backbone"})


MURMUR_FEATURES, FRAMES = ["features=beat_spectrograms", "reduce=none"], ["features=mfcc_frames", "reduce=none"]
WAVEFORMS = ["model=network", "reduce=none", "+model.network.channels=8", "model.epochs=6", "model.batch_size=12"]
NEEDS = {
    "model=network": ["features=cycles", *WAVEFORMS],
    "model=module": ["features=cycles", "reduce=none", "model.module._target_=own_networks.Lit", "model.epochs=6"],
    "features=cycles": WAVEFORMS,
    "features=windows": [*WAVEFORMS, "features.seconds=1.5"],
    "model=cnn": [*MURMUR_FEATURES, "model.epochs=2"],
    "model=cnn_average": [*MURMUR_FEATURES, "model.folds=2", "model.model.models.cnn.epochs=1"],
    "model=cnn_pooled": [*MURMUR_FEATURES, "model.folds=2", "model.model.models.cnn.epochs=1"],
    "model=fine_tuning": ["features=of_start", "reduce=none", "model.epochs=2"],
    "model=hmm": FRAMES,
    "model=elm": ["model.trials=12", "model.ridge=1"],
    "features=mfcc_frames": ["model=hmm", "reduce=none"],
    "reduce=normal_correlation": ["features=power_spectrum"],
}
CHOICES = [f"{group}={name}" for group in ("model", "features", "reduce", "balance") for name in options(group)]
CHOICES = [name for name in CHOICES if name not in ("model=murmur_detector", "model=screening")]  # of two classes


TRAINED, UNSEEN = 45, 24


@pytest.fixture(scope="module")
def sounds():
    """No two share a seed, and so a subject."""
    made = [heart(("normal", "AS", "AR")[seed % 3], 4, seed) for seed in range(TRAINED + UNSEEN)]
    return [(load_audio(samples, 4000).samples, states) for samples, states in made]


@pytest.mark.parametrize("choice", CHOICES)
def test_every_stage_learns_saves_loads_and_predicts_the_same(choice, sounds):
    with composing():
        experiment = build_experiment(
            compose(
                [
                    "experiment=svd_qrcp",
                    "model=trees",
                    choice,
                    *NEEDS.get(choice, []),
                    "data.subjects=2",
                    "split.folds=2",
                ]
            )
        )
    stages, labels = experiment.stages, np.arange(len(sounds)) % 3
    bags = [extract_rows(stages.features, samples, states) for samples, states in sounds]
    data = replace(examples(bags[:TRAINED], labels[:TRAINED]), waveforms=stages.features.kind == "waveforms")
    stages.model.check(stages.features.kind, data.task)
    [model] = stages.model.fit_all([data], Context())
    assert np.mean(model.predict(bags[TRAINED:]).argmax(axis=1) == labels[TRAINED:]) > 0.7  # by chance: 1 in 5,000
    pipeline = Pipeline([replace(stages, model=model)], experiment.quality, data.task.classes)
    pipeline.save("model")
    before, after = (p.predict(heart("AS", seed=99)[0], 4000) for p in (pipeline, heartnet.load("model")))
    assert after == before
    assert sum(after.probabilities.values()) == pytest.approx(1)


@settings(max_examples=10)
@given(seed=st.integers(0, 10**6), model=st.sampled_from([Trees(5), Svm(), Hierarchy(Svm()), Calibrated(Trees(5))]))
def test_saving_and_loading_changes_no_prediction(seed, model):
    [fitted] = model.fit_all([examples(*blobs(40, seed=seed))], Context())
    save_stage(fitted, Path("model"))
    bags = examples(*blobs(10, seed=seed + 1)).bags
    np.testing.assert_array_equal(load_stage(Path("model"), Model).predict(bags), fitted.predict(bags))


def test_trees_predict_as_scikit_learn_does():
    data, fresh, model = examples(*blobs()), examples(*blobs(seed=1)), Trees(20, 0.01)
    model.fit(data, Context())
    forest = ExtraTreesRegressor(20, max_features="sqrt", min_weight_fraction_leaf=0.01, random_state=0).fit(
        data.rows(), data.targets
    )
    np.testing.assert_allclose(model.predict(fresh.bags), forest.predict(fresh.rows()), atol=1e-6)


def test_svm_margins_are_scikit_learns():
    data, fresh, model = examples(*blobs()), blobs(seed=1)[0], Svm()
    model.fit(data, Context())
    expected = np.column_stack(
        [SVC(C=500).fit(data.rows(), data.labels == c).decision_function(fresh) for c in range(3)]
    )
    np.testing.assert_allclose(model.margins(fresh), expected, atol=5e-3)


def test_planted_redundant_nodes_are_found():
    rng = np.random.default_rng(0)
    first = rng.normal(size=(13, 6))[:, np.arange(40) % 6] + 1e-3 * rng.normal(size=(13, 40))
    network = [first.astype(np.float32), np.ones((41, 2), np.float32)]
    activations = PrunedMlp().hidden_activations(network, rng.normal(size=(300, 12)))
    assert dominant_count(np.linalg.svd(activations, compute_uv=False)) == (6, "gap")


def test_pruning_drops_the_copies_and_stops_at_what_is_needed():
    rng = np.random.default_rng(0)
    base = rng.normal(size=(600, 3))
    data = examples(np.hstack([base, base]), (base > 0) @ [1, 2, 4])
    [model] = PrunedMlp(
        Backprop(30, batch_size=16, learning_rate=0.3, momentum=0.5), hidden=30, tolerance=0.15
    ).fit_all([data], Context())
    inputs, hidden, *_ = model.findings[STRUCTURE]["rows"][0]
    used = np.flatnonzero(model.networks[0][0][:-1].any(axis=1))
    assert (inputs, sorted(used % 3)) == (3, [0, 1, 2])
    assert model.networks[0][0].shape[1] == hidden < 30


def test_the_grid_of_a_pruned_network_changes_nothing_else():
    rows, labels = blobs(240, width=12)
    data = examples(rows + 2 * np.random.default_rng(1).normal(size=rows.shape), labels)
    plain, with_grid = (
        PrunedMlp(Backprop(4, batch_size=16), hidden=12, tolerance=0.05, grid=grid).fit_all([data], Context())[0]
        for grid in ([], [3, 20])
    )
    assert plain.findings[STRUCTURE] == with_grid.findings[STRUCTURE]
    assert plain.findings[GRID]["rows"] == [row[:2] for row in with_grid.findings[GRID]["rows"]]
    np.testing.assert_array_equal(plain.networks[0][0], with_grid.networks[0][0])


def test_hierarchical_heads_follow_a_tree_of_names():
    tree = {"normal": "normal", "ill": {"one": "c3", "others": "rest"}}
    [model] = HierarchicalHeads(Backprop(10), tree=tree).fit_all([examples(*blobs(classes=4))], Context())
    fresh = examples(*blobs(classes=4, seed=1))
    assert model.class_indices == [0, [3, [1, 2]]] and fresh.accuracy(model.predict(fresh.bags)) > 0.85


def test_the_search_finds_that_one_node_is_too_few():
    rows = np.random.default_rng(0).normal(size=(400, 2))
    data = examples(rows, (rows.prod(axis=1) > 0).astype(int))
    [model] = Mlp(Backprop(25, learning_rate=0.3), activation="tanh", output="softmax", search=[1, 8]).fit_all(
        [data], Context()
    )
    one, eight = model.findings[SEARCH]["y"]
    assert one < 0.8 < 0.9 < eight and model.networks[0][0].shape[1] == 8


def test_a_hierarchy_multiplies_along_each_path():
    data = examples(*blobs(classes=4))
    tree = {"normal": "normal", "ill": {"one": "c1", "others": "rest"}}
    [model] = Hierarchy(Svm(), tree, {"others": Trees(5)}).fit_all([data], Context())
    root, ill, others = (model.fitted_nodes[name].predict(data.bags) for name in ("root", "ill", "others"))
    assert isinstance(model.fitted_nodes["others"], Trees)
    np.testing.assert_allclose(model.predict(data.bags)[:, 3], root[:, 1] * ill[:, 1] * others[:, 1])
    np.testing.assert_allclose(model.predict(data.bags).sum(axis=1), 1, atol=1e-6)


def test_a_cascade_does_not_call_normal_what_its_root_calls_abnormal():
    rng = np.random.default_rng(0)
    rows, labels = rng.normal(size=(400, 3)), np.r_[np.zeros(160, int), rng.integers(1, 5, 240)]
    rows[:160, 0] += 1.5
    tree, fresh = {"normal": "normal", "ill": {"one": "c1", "others": "rest"}}, list(rng.normal(size=(200, 1, 3)))
    product, cascade = (
        Hierarchy(Svm(c=0.1), tree, decision=decision).fit_all([examples(rows, labels)], Context())[0]
        for decision in ("product", "cascade")
    )
    root, ill, others = (cascade.fitted_nodes[name].predict(fresh) for name in ("root", "ill", "others"))
    top_down = np.select([root.argmax(axis=1) == 0, ill.argmax(axis=1) == 0], [0, 1], 2 + others.argmax(axis=1))
    before, after = product.predict(fresh), cascade.predict(fresh)
    agree = before.argmax(axis=1) == top_down
    assert after.argmax(axis=1).tolist() == top_down.tolist() and 0.1 < agree.mean() < 0.98
    np.testing.assert_array_equal(after[agree], before[agree])
    np.testing.assert_allclose(after[:, 0], root[:, 0])
    np.testing.assert_allclose(after.sum(axis=1), 1, atol=1e-6)


@pytest.mark.parametrize(
    ("tree", "message"),
    [({"a": "N", "b": "AS"}, "each of these classes once"), ({"a": "AZ", "b": "rest"}, "choose from")],
)
def test_a_wrong_tree_is_refused(tree, message):
    with pytest.raises(UsageError, match=message):
        resolve_tree(tree, Task(["N", "AS", "MR"], "N"))


def test_calibration_recovers_the_true_probabilities_and_the_target_sensitivity():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(3000, 1))
    true = 1 / (1 + np.exp(1.5 - 2 * rows[:, 0]))
    data = examples(rows, (rng.random(3000) < true).astype(int))
    train = data.subset(np.arange(2000))
    train = replace(train, repeats=np.where(train.labels, 3.0, 1.0))  # which inflates the raw probabilities
    [model] = Calibrated(Trees(30, 0.03), sensitivity=0.9).fit_all([train], Context())
    stated = model.predict(data.bags[2000:])[:, 1]
    assert np.abs(stated - true[2000:]).mean() < 0.03
    assert np.mean(stated[data.labels[2000:] == 1] >= model.threshold) == pytest.approx(0.9, abs=0.04)


def test_threshold_for_a_sensitivity():
    assert [threshold_for(s, np.arange(10) / 10) for s in (1, 0.9, 0.85, 0.1)] == [0, 0.1, 0.1, 0.9]
