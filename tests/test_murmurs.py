"""The parts of the murmur detector, and its training."""

from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np
import pytest
import torch
from helpers import heart, write_wav
from scipy.special import expit

import heartnet
from heartnet.core.errors import UsageError
from heartnet.datasets.base import Dataset, MurmurLabel, Recording, Task
from heartnet.datasets.copies import recognised, sketch
from heartnet.features.beat_spectrograms import lengths_of, spectrograms_of
from heartnet.folds.cohort import Cohort
from heartnet.folds.extraction import ExtractedFeatures
from heartnet.folds.splits import Grouped
from heartnet.lightning import NetworkModule
from heartnet.murmurs import labels, sites, splicing
from heartnet.murmurs.average_beat import DIASTOLE_BINS, MURMUR_FEATURES, PLANES, SYSTOLE_BINS, average_beat
from heartnet.murmurs.calibration import apply_logistic, fit_logistic
from heartnet.murmurs.host import Host
from heartnet.murmurs.network_numpy import murmur_outputs
from heartnet.murmurs.network_torch import MurmurNetwork
from heartnet.murmurs.training_examples import Heart, MurmurExamples
from heartnet.networks.weights import seeded
from heartnet.tasks.cases import Cases, Row, pool_patients
from heartnet.tasks.odds import Verdict, pooled_log_odds

SMALL = ["model.stem_layers=[1,0]", "model.channels=8", "model.epochs=2", "model.steps=50", "model.simulated=0"]
CIRCOR = Task(["absent", "present", "unknown"], "absent", False, True, "odds", {"present": 5, "unknown": 3})


def rows_of(condition="normal", **traits):
    samples, truth = heart(condition, 12, **traits)
    return MURMUR_FEATURES.extract(heartnet.load_audio(samples, 4000).samples, truth).astype(np.float32)


def host_of(rows):
    return Host(np.exp(spectrograms_of(rows)), np.median(lengths_of(rows), axis=0))


@pytest.mark.parametrize("bands", [16, 24])
@pytest.mark.parametrize("stem_layers", range(4))
def test_the_numpy_network_is_the_trained_one(stem_layers, bands):
    with seeded(0):
        network, pictures = MurmurNetwork(6, stem_layers, bands=bands), torch.randn(5, 32, bands, PLANES)
    network(pictures)  # moves the normalisations off their starting values
    weights = network.export()
    np.testing.assert_allclose(murmur_outputs(weights, pictures.numpy()), network(pictures).detach(), atol=1e-5)
    again = MurmurNetwork.from_weights(weights).eval()
    np.testing.assert_allclose(again(pictures).detach(), network(pictures).detach(), atol=1e-5)


def test_a_layers_matrix_product_is_its_convolution():
    network = MurmurNetwork(6, 1).eval()
    for layer, bands, channels in (network.stem[0], 24, PLANES), (network.join, 12, 6), (network.blocks[2], 1, 18):
        x, reach = torch.randn(3, channels, 32, bands), layer.convolution.dilation[0]
        around = torch.nn.functional.pad(x, (0, 0, reach, reach), mode="circular")
        expected = torch.relu(layer.norm(layer.convolution(around)))
        torch.testing.assert_close(layer(x.permute(0, 2, 3, 1)), expected.permute(0, 2, 3, 1))


def test_the_contrasts_ignore_the_response_and_a_few_noisy_beats():
    host = host_of(rows_of("AS"))
    plain = average_beat(host.power, host.lengths)
    tilted = average_beat(host.power * np.geomspace(3, 0.3, 24, dtype=np.float32), host.lengths)
    np.testing.assert_allclose(tilted[:, :16, :3], plain[:, :16, :3], atol=0.03)  # but for the floor
    coughed = host.power.copy()
    coughed[0, DIASTOLE_BINS] += 100 * host.peak
    assert np.abs(average_beat(coughed, host.lengths) - plain)[..., 1].mean() < 0.06


def test_sites_are_the_best_of_all_divisions():
    maps = np.random.default_rng(0).normal(0, 0.4, (27, 32, 16))
    maps[9:20, SYSTOLE_BINS] += 2
    signatures = sites._signatures(maps)

    def cost(edges):
        parts = [signatures[start:end] for start, end in pairwise(edges)]
        return sum(np.square(part - part.mean(axis=0)).sum() + sites._COST_OF_A_MOVE for part in parts)

    divisions = [(0, *cuts, 27) for count in range(4) for cuts in combinations(range(6, 22), count)]
    best = min((edges for edges in divisions if min(np.diff(edges)) >= 6), key=cost)
    assert (
        [(site.start, site.stop) for site in sites.sites(maps)] == list(pairwise(best)) == [(0, 9), (9, 20), (20, 27)]
    )


def test_pooling_is_the_mean_of_the_odds():
    assert np.exp(pooled_log_odds(np.log([0.1, 0.1, 0.2, 39.6]))) == pytest.approx(10)
    assert pooled_log_odds(np.full(500, -0.3)) == pytest.approx(-0.3)


def test_calibration_gives_the_likelihood_ratio_however_rare_the_finding():
    rng = np.random.default_rng(0)
    targets = np.r_[np.zeros(30_000), np.ones(3000), np.full(500, np.nan)]
    values = rng.normal(2 * np.nan_to_num(targets, nan=9), 1)[:, None]
    np.testing.assert_allclose(fit_logistic(values, targets, np.ones(len(targets))), [2, -2], atol=0.1)
    assert fit_logistic(values[:30_009], targets[:30_009], np.ones(30_009)) is None
    np.testing.assert_array_equal(apply_logistic(None, values), values[:, 0])


@pytest.mark.parametrize(("phase", "bins"), [("systolic", SYSTOLE_BINS), ("diastolic", DIASTOLE_BINS)])
def test_a_spliced_murmur_is_audible_and_lies_where_its_targets_say(phase, bins):
    host, rng, centres = host_of(rows_of()), np.random.default_rng(0), {timing: [] for timing in labels.TIMINGS}
    for _ in range(80):
        power, targets = splicing.murmur(host, phase, [], rng)
        outline = power.mean(axis=0).sum(axis=1)
        assert outline[bins].sum() > 0.75 * outline.sum()
        assert (power.mean(axis=0) / host.background).max() > 2
        assert outline[targets[labels.OUTLINE] == 0].max() < 0.03 * outline.max()
        told = targets[labels.SYSTOLIC_TIMING if phase == "systolic" else labels.DIASTOLIC_TIMING]
        centres[labels.TIMINGS[told.argmax()]].append(np.average(host.times, weights=outline * host.widths))
    early, mid, late = (np.quantile(centres[timing], [0.1, 0.9]) for timing in ("early", "mid", "late"))
    assert early[1] < mid[0] and mid[1] < late[0]


def test_lessons_add_murmurs_only_as_their_targets_say():
    hearts = [Heart(rows_of(), labels.targets_of(MurmurLabel(present=False)))]
    rng = np.random.default_rng(0)
    for spliced in 0, 1:
        pictures, targets = map(np.array, zip(*(MurmurExamples(hearts, 1, spliced, 1)(0, rng) for _ in range(60))))
        known = targets[~np.isnan(targets[:, labels.MURMUR]), labels.MURMUR]  # a low sample rate can lose a murmur
        assert np.isfinite(pictures).all() and (known == spliced).all() and len(known) >= 54
    assert (hearts[0].targets[labels.OUTLINE] == 0).all()


def test_unknown_labels_teach_nothing_and_weights_count():
    module = NetworkModule(torch.nn.Identity(), multilabel=True, label_weights=[3, 1], augment=False)
    logits = torch.tensor([[1.0, -2.0], [0.5, 4.0]], requires_grad=True)
    loss, correct = module.shared_step((logits, torch.tensor([[1, np.nan], [0, 1]]).float()), "train")
    assert loss.item() == pytest.approx(-(3 * np.log(expit(1)) + 3 * np.log(expit(-0.5)) + np.log(expit(4))) / 4)
    loss.backward()
    assert logits.grad[0, 1] == 0 and correct.nan_to_num(-1).tolist() == [[1, -1], [0, 1]]


def test_a_patient_is_pooled_by_odds_and_unsure_counts_as_unknown():
    def patient(name, label, *sites):
        verdicts = [Verdict.of(np.log(p / (1 - p)), poorness) for p, poorness in sites]
        return [
            Row(f"{name}{n}", name, "all", 0, label, "unsure" if each.unsure else "absent", each.probabilities(3), name)
            for n, each in enumerate(verdicts)
        ]

    rows = [
        *patient("clear", "present", (0.02, -1), (0.02, 3), (0.02, 3), (0.95, 3)),
        *patient("faint", "present", (0.02, -1), (0.02, -1), (0.02, -1), (0.6, -1)),
        *patient("noisy", "unknown", (0.1, 3), (0.1, -1), (0.1, -1)),
        *patient("a third", "absent", (0.1, 1), (0.1, -3), (0.1, -3)),
        *patient("half", "absent", (0.1, 1), (0.1, -3)),
        *patient("one good", "absent", (0.1, 1), (0.1, 1), (0.1, -5)),
    ]
    pooled = pool_patients(rows, CIRCOR, [0.5])
    assert [row.predicted for row in pooled] == ["present", "absent", "unsure", "absent", "unsure", "unsure"]
    assert Cases.of(pooled, CIRCOR).values()["weighted_accuracy"] == pytest.approx((5 + 3 + 1) / 16)


@pytest.mark.parametrize(
    ("log_odds", "poorness", "leader"), [(-2, -1, 0), (-0.1, -0.1, 0), (0.1, -0.1, 1), (0.5, 1, 2)]
)
def test_a_verdict_is_kept_in_three_probabilities(log_odds, poorness, leader):
    probabilities = Verdict.of(log_odds, poorness).probabilities(3)
    again = Verdict.from_probabilities(probabilities, sure=leader < 2)
    assert probabilities.argmax() == leader
    assert (again.log_odds, again.poorness) == pytest.approx((log_odds, poorness))


def test_recordings_that_are_only_trained_on_are_never_scored():
    recordings = [Recording(str(n), f"{n}.wav", ["normal", "murmur"][n % 2], tested=n < 30) for n in range(60)]
    dataset = Dataset("set", recordings, Task(["normal", "murmur"], "normal"))
    cohort = Cohort(dataset, [ExtractedFeatures(np.zeros((1, 1)))] * 60, Grouped(folds=3), 0)
    assert sorted(np.concatenate([fold.test for fold in cohort.folds()])) == list(range(30))
    for fit in cohort.folds() + [cohort.inner(fold) for fold in cohort.folds()]:
        assert fit.test.max() < 30 and set(range(30, 60)) <= set(fit.train)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("murmur")
    return heartnet.train(
        "experiment=murmur", "data.subjects=16", "split.folds=2", *SMALL, fold_models=True, run_dir=folder
    )


def test_it_learns_murmurs_of_unseen_subjects(run):
    assert run.metrics["pooled"]["auc"]["value"] > 0.9
    assert heartnet.analyse(heart("AR")[0], 4000, model=run.folder).murmur.phase == "diastolic"


def test_a_folds_model_has_not_seen_its_fold_and_analyses_as_the_run_scored(run):
    models = [heartnet.load(run.folder / f"fold_models/fold_{fold}") for fold in range(2)]
    for row in run.rows[::8]:
        sketches = [sketch(heartnet.load_audio(row.path).samples)]
        assert [recognised(model.seen, sketches)[0] for model in models] == [row.fold == 1, row.fold == 0]
    for person in pool_patients(run.rows, replace(run.task, by_patient=True), [0.5, 0.5])[::4]:
        files = [row.path for row in run.rows if row.patient == person.record]
        murmur = heartnet.analyse(files, model=models[person.fold]).murmur
        assert murmur.probability == pytest.approx(person.probabilities[1], abs=1e-4)
        assert murmur.answer == {"normal": "absent", "abnormal": "present", "unsure": "unsure"}[person.predicted]


def test_the_narrow_spectrogram_of_released_configs_still_trains():
    narrow = ["features.bands=16", "features.high=480", "features.fine_diastole=false", "model.steps=4"]
    run = heartnet.train("experiment=murmur", "data.subjects=5", "split=holdout", *SMALL, *narrow, run_dir="run")
    assert heartnet.analyse(heart()[0], 4000, model=run.folder).evidence.rows.shape[1] == 32 * 16 + 5


def test_predict_passes_on_a_models_doubt(run):
    model, path = heartnet.load(run.folder), write_wav("a.wav", heart()[0])
    assert model.predict(path).label == "normal"
    model.members[0].model.model.poorness = np.array([0.0, 0.0, 1.0])
    assert "too noisy" in model.predict(path).reason
    assert model.predict(heart("VSD")[0], 4000).label == "abnormal"  # a clear murmur is no noise


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["data.preset=hierarchical"], "needs a healthy class and one other"),
        (["features=beat_spectrograms"], "features=murmur_spectrograms"),
        (["features.fine_diastole=false"], "features=murmur_spectrograms"),
        (["model.looped_weight=-1"], "looped_weight must be between 0 and 1"),
        (["model.stem_layers=[1]"], "two networks or more"),
        (["pooling=max"], "pooling"),
    ],
)
def test_what_cannot_work_is_refused(overrides, message):
    with pytest.raises(UsageError, match=message):
        heartnet.train("experiment=murmur", "data.subjects=5", "data.seconds=1", *overrides)
