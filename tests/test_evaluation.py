from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics

from heartnet.core.text import format_csv, parse_csv
from heartnet.datasets.base import Task
from heartnet.evaluation.comparison import (
    choose_within_folds,
    compare,
    paired_difference,
    with_the_same_folds,
    without_abstaining,
)
from heartnet.evaluation.runs import FoldFacts, Run
from heartnet.evaluation.summary import summarise, validation_score
from heartnet.tasks.cases import Cases, Row, pool_patients
from heartnet.tasks.labels import weighted_auc

BINARY = Task(["normal", "abnormal"], "normal")


def row(label, predicted, p=0.5, name="r", source="s", **more):
    return Row(
        name,
        more.pop("subject", name),
        source,
        0,
        label,
        predicted,
        np.array([1 - p, p] if np.isscalar(p) else p),
        **more,
    )


def random_rows(task, count=300, seed=0):
    rng = np.random.default_rng(seed)
    truth = rng.integers(len(task.classes), size=count)
    probabilities = np.array([rng.dirichlet(1 + 2 * np.eye(len(task.classes))[t]) for t in truth])
    return (
        [row(task.classes[t], task.decide(p), p, f"r{i}") for i, (t, p) in enumerate(zip(truth, probabilities))],
        truth,
        probabilities,
    )


def test_the_challenge_rule_excuses_unsure_for_poor_recordings_alone():
    rows = [
        row("abnormal", "abnormal"),
        row("abnormal", "unsure", poor=True),
        row("abnormal", "unsure", poor=False),
        row("abnormal", "normal", poor=True),
    ]
    scores = Cases.of(
        [*rows, row("normal", "normal"), row("normal", "unsure", poor=True), row("normal", "unsure")], BINARY
    ).values()
    assert (scores["sensitivity"], scores["specificity"]) == pytest.approx((2 / 4, 2 / 3))
    assert (scores["macc"], scores["balanced_accuracy"]) == pytest.approx((7 / 12, 7 / 24))


@pytest.mark.parametrize("task", [BINARY, Task(["a", "b", "c"])])
def test_scores_are_scikit_learns(task):
    rows, truth, probabilities = random_rows(task)
    cases, chosen = Cases.of(rows, task), probabilities.argmax(axis=1)
    expected = {
        "accuracy": metrics.accuracy_score(truth, chosen),
        "balanced_accuracy": metrics.balanced_accuracy_score(truth, chosen),
        "f1": metrics.f1_score(truth, chosen, average="binary" if task.binary else "macro"),
        "auc": metrics.roc_auc_score(truth, probabilities[:, 1] if task.binary else probabilities, multi_class="ovr"),
    }
    assert {name: cases.values()[name] for name in expected} == pytest.approx(expected)
    np.testing.assert_array_equal(task.confusion(cases)[1][:, :-1], metrics.confusion_matrix(truth, chosen))


def test_auc_with_weights_and_ties():
    rng = np.random.default_rng(0)
    scores, positive, weights = rng.integers(5, size=50) / 5, rng.random(50) < 0.4, rng.integers(4, size=(3, 50))
    assert weighted_auc(scores, positive, weights) == pytest.approx(
        [metrics.roc_auc_score(positive, scores, sample_weight=w) for w in weights]
    )


def test_calibration_error():
    rows = [
        row("abnormal", "abnormal", 0.95),
        row("normal", "abnormal", 0.95),
        row("normal", "normal", 0.1),
        row("normal", "normal", 0.1),
    ]
    assert Cases.of(rows, BINARY).values()["calibration_error"] == pytest.approx(0.5 * 0.45 + 0.5 * 0.1)


def test_a_model_that_knows_only_the_source_is_exposed():
    counts = {("a", "abnormal"): 30, ("a", "normal"): 10, ("e", "abnormal"): 10, ("e", "normal"): 90}
    rows = [
        row(label, "abnormal" if source == "a" else "normal", name=f"{source}{label}{i}", source=source)
        for (source, label), n in counts.items()
        for i in range(n)
    ]
    found = summarise(Run("t", "d", "grouped", BINARY, rows, [FoldFacts()]))
    assert found["pooled"]["macc"]["value"] == found["source_only"]["macc"] == pytest.approx((0.75 + 0.9) / 2)
    assert found["mean_of_sources"]["macc"]["value"] == 0.5
    assert "source predicts the label" in found["warnings"][0]


def test_circor_pools_by_the_most_abnormal_place_and_weighs_murmurs():
    task = Task(
        ["absent", "present", "unknown"],
        "absent",
        by_patient=True,
        pooling="most_abnormal",
        class_weights={"absent": 1, "present": 5, "unknown": 3},
    )
    quiet, loud = [0.9, 0.05, 0.05], [0.2, 0.7, 0.1]
    answers = [
        ("1", "present", quiet),
        ("1", "present", quiet),
        ("1", "present", loud),
        ("2", "unknown", quiet),
        ("3", "absent", quiet),
    ]
    patients = pool_patients(
        [row(label, task.decide(np.array(p)), p, patient=patient) for patient, label, p in answers], task, [0.5]
    )
    assert Cases.of(patients, task).values()["weighted_accuracy"] == pytest.approx(6 / 9)


def test_labels_that_combine_are_scored_one_by_one():
    task = Task(["AS", "MR"], "normal", multilabel=True)
    rows = [
        row(label, task.decide(np.array(p)), p)
        for label, p in (("AS+MR", [0.9, 0.4]), ("AS", [0.8, 0.6]), ("normal", [0.1, 0.2]))
    ]
    scores = Cases.of(rows, task).values()
    assert (scores["auc"], scores["accuracy"]) == pytest.approx((0.75, 1 / 3))


def test_a_paired_interval_is_narrower_than_either_runs():
    rows, _, _ = random_rows(BINARY)
    improved = [row(r.label, r.label, r.probabilities, r.record) if i < 60 else r for i, r in enumerate(rows)]
    first, second = (Run("t", "d", "grouped", BINARY, each, [FoldFacts()]) for each in (improved, rows[::-1]))
    difference, alone = paired_difference(first, second), summarise(second)["pooled"]["macc"]
    assert 0 < difference["low"] < difference["high"] < difference["low"] + 0.7 * (alone["high"] - alone["low"])


@given(st.lists(st.text(st.sampled_from("'=+-@\t\r\n ,\"a1")), min_size=2, max_size=2))
def test_csv_text_survives_the_round_trip(cells):
    assert parse_csv(format_csv(["a", "b"], [cells])) == [dict(zip("ab", cells))]


def test_csv_formulas_are_disarmed_and_numbers_are_not():
    assert format_csv(["a", "b", "c"], [["=cmd()", "-1", "@x"]]) == "a,b,c\n'=cmd(),-1,'@x\n"


def scored(rows, folds=1, **more):
    run = Run("method", "data", "grouped", BINARY, rows, [FoldFacts()] * folds, **more)
    run.metrics = summarise(run)
    return run


def test_a_lead_that_comes_from_abstaining_goes_under_one_rule():
    """Both models get the same four poor recordings wrong, and one may withhold those answers."""
    labels = BINARY.classes * 10
    plain = [
        row(label, labels[i + (i < 4)], 0.1 + 0.8 * ((i + (i < 4)) % 2), f"r{i}", poor=i < 4)
        for i, label in enumerate(labels)
    ]
    abstaining = scored([replace(each, predicted="unsure") if each.poor else each for each in plain])
    assert (abstaining.score, without_abstaining(abstaining).score) == (1, 0.8)
    as_run, one_rule = compare([abstaining, scored(plain)]).differences[1]
    assert as_run[2].startswith("+0.200") and "different rules" in as_run[3]
    assert one_rule[2:] == ["+0.000 [-0.168, +0.168]", "no clear difference"]  # 1 - 0.025 ** (1 / 20)
    assert len(compare([abstaining, abstaining]).differences[1]) == 1


def test_on_pure_noise_a_sweeps_winner_beats_chance_and_its_nested_score_does_not(monkeypatch):
    """Each of 36 jobs is a fixed random rule, as a classifier fitted on noise nearly is."""
    monkeypatch.setattr("heartnet.evaluation.intervals.RESAMPLES", 100)
    rng, index = np.random.default_rng(0), np.arange(60)
    labels, winners, nested = np.array(BINARY.classes)[index % 2], [], []

    def job():
        answers = rng.choice(BINARY.classes, len(index))
        rows = [replace(row(labels[i], answers[i], name=f"r{i}"), fold=i % 5) for i in index]
        validation = [replace(each, fold=(each.fold + 1) % 5) for each in rows]
        return Run("noise", "data", "grouped", BINARY, rows, [FoldFacts()] * 5, validation)

    for _ in range(8):
        runs = [job() for _ in range(36)]
        assert with_the_same_folds(runs) == [list(range(36))]
        winners.append(Cases.of(max(runs, key=validation_score).rows, BINARY).values()["macc"])
        nested.append(choose_within_folds(runs)[0].score)
    assert np.mean(winners) > 0.6 and np.mean(nested) == pytest.approx(0.5, abs=0.05)
