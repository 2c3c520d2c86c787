import numpy as np
import pytest
from scipy.stats import binom, binomtest
from test_evaluation import BINARY, row, scored

from heartnet.datasets.base import Task
from heartnet.evaluation.comparison import paired_difference, verdict
from heartnet.evaluation.runs import FoldFacts, Run
from heartnet.evaluation.summary import summarise


def study(right, count, label="abnormal", copies=1, source="s"):
    other = BINARY.classes[label == "normal"]
    said = [label] * right + [other] * (count - right)
    return [
        row(label, each, float(each == "abnormal"), f"{source}{label}{i}-{copy}", source, subject=f"{source}{label}{i}")
        for i, each in enumerate(said)
        for copy in range(copies)
    ]


def limits(found):
    return found["low"], found["high"]


def exact(right, count):
    return pytest.approx(tuple(binomtest(right, count).proportion_ci()), abs=0.025)


@pytest.mark.parametrize(("right", "count"), [(7, 7), (0, 7), (1, 1), (9, 10), (15, 30), (80, 100)])
@pytest.mark.parametrize("copies", [1, 10])
def test_a_share_gets_the_clopper_pearson_interval_of_its_subjects(right, count, copies):
    assert limits(scored(study(right, count, copies=copies)).metrics["pooled"]["accuracy"]) == exact(right, count)


def test_each_score_counts_only_the_subjects_that_it_rests_on():
    metrics = scored(study(4, 4) + study(40, 40, "normal")).metrics
    assert limits(metrics["pooled"]["sensitivity"]) == exact(4, 4)
    assert limits(metrics["pooled"]["specificity"]) == exact(40, 40)
    assert limits(metrics["per_class"]["abnormal"]["precision"]) == exact(4, 4)
    assert 0.6 < metrics["pooled"]["macc"]["low"] < 0.8 and 0.6 < metrics["pooled"]["auc"]["low"] < 0.8


@pytest.mark.parametrize(
    "task", [BINARY, Task(["a", "b", "c"], "a"), Task(["a", "b", "c"]), Task(["a", "b"], multilabel=True)]
)
def test_no_interval_of_a_perfect_small_study_collapses(task):
    stated = np.eye(len(task.classes))
    rows = [
        row(name, name, p, f"{source}{name}{i}", source)
        for name, p in zip(task.classes, stated)
        for source in "xy"
        for i in range(2)
    ]
    metrics = summarise(Run("t", "d", "grouped", task, rows, [FoldFacts()]))
    parts = [metrics["pooled"], metrics["mean_of_sources"], *metrics["per_source"].values()]
    intervals = [each for part in [*parts, *metrics["per_class"].values()] for each in part.values()]
    assert (
        min(each["high"] - each["low"] for each in intervals if isinstance(each, dict) and each["low"] is not None)
        > 0.2
    )


def test_a_source_for_each_subject_does_not_narrow_the_pooled_interval():
    rows = [each for i in range(20) for each in study(i % 2, 1, source=f"s{i}")]
    assert limits(scored(rows).metrics["pooled"]["accuracy"]) == exact(10, 20)


@pytest.mark.parametrize(("count", "said"), [(2, "no clear difference"), (10, "better")])
def test_a_clean_sweep_of_very_few_subjects_is_no_clear_difference(count, said):
    first, second = (scored(study(right, count) + study(right, count, "normal")) for right in (count, 0))
    assert verdict(paired_difference(first, second)) == said


@pytest.mark.parametrize("count", [10, 30])
def test_the_interval_covers_every_true_accuracy(count):
    found = np.array([limits(scored(study(right, count)).metrics["pooled"]["accuracy"]) for right in range(count + 1)])
    truths = np.linspace(0.01, 0.99, 99)[:, None]
    chances = binom.pmf(np.arange(count + 1), count, truths)
    assert (chances * ((found[:, 0] <= truths) & (truths <= found[:, 1]))).sum(axis=1).min() > 0.94


@pytest.mark.parametrize("found", [0, 5, 10])
def test_a_rare_class_sets_the_width_of_macc(found):
    """With a specificity that is all but certain, MAcc is half of 1 + sensitivity."""
    macc = scored(study(found, 10) + study(990, 990, "normal")).metrics["pooled"]["macc"]
    assert limits(macc) == pytest.approx([(1 + end) / 2 for end in binomtest(found, 10).proportion_ci()], abs=0.02)
