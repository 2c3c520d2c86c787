import numpy as np
import scipy.stats
from helpers import blobs, examples

from heartnet.core.sampling import draw_rows
from heartnet.selection.balancing import PerSource, Weighted
from heartnet.selection.correlation import CorrelationFilter
from heartnet.selection.f_ratio import FRatio, anova_f
from heartnet.selection.normal_correlation import NormalCorrelation
from heartnet.selection.pca import Pca
from heartnet.selection.ranking import dominant_count
from heartnet.selection.svd_qrcp import SvdQrcp
from heartnet.selection.t_test import TTest


def fitted(reducer, rows, labels):
    reducer.fit(examples(rows, labels))
    return reducer


def test_t_test_keeps_what_scipy_finds_significant():
    rows, labels = blobs(width=80, classes=2)
    expected = np.flatnonzero(scipy.stats.ttest_ind(rows[labels == 0], rows[labels == 1]).pvalue < 0.05)
    assert 2 < len(expected) < 20
    np.testing.assert_array_equal(fitted(TTest(), rows, labels).kept, expected)


def test_f_ratio_is_scipys():
    rows, labels = blobs()
    np.testing.assert_allclose(
        anova_f(rows, labels), scipy.stats.f_oneway(*(rows[labels == c] for c in range(3))).statistic
    )
    assert fitted(FRatio(keep=3), rows, labels).kept.tolist() == [0, 1, 2]


def test_of_a_correlated_pair_the_stronger_stays():
    rows, labels = blobs(width=3, classes=2)
    weaker = -rows[:, 0] - 0.8 * labels
    assert fitted(CorrelationFilter(), np.column_stack([weaker, rows[:, 0], rows[:, 2]]), labels).kept.tolist() == [
        1,
        2,
    ]


def test_pca_has_the_largest_variances():
    rows, labels = blobs()
    projected = fitted(Pca(2), rows, labels).transform(rows)
    np.testing.assert_allclose(np.cov(projected.T), np.diag(np.linalg.eigvalsh(np.cov(rows.T))[:-3:-1]), atol=1e-5)


def test_planted_redundant_inputs_are_found():
    rng = np.random.default_rng(0)
    base = rng.normal(size=(200, 8))
    rows = np.column_stack(
        [base, base[:, 0] + base[:, 1], 2 * base[:, 4], base[:, 5] - base[:, 6]]
    ) + 1e-3 * rng.normal(size=(200, 11))
    kept = fitted(SvdQrcp(), rows, np.arange(200) % 2).kept
    assert len(kept) == 8 and {2, 3, 7} <= set(kept)
    assert np.linalg.matrix_rank(rows[:, kept], tol=0.1) == 8


def test_without_a_gap_the_energy_rule_decides():
    assert dominant_count(np.array([9, 8, 7, 0.1, 0.09])) == (3, "gap")
    assert dominant_count(0.5 ** np.arange(12), energy=0.99) == (4, "energy")


def test_cross_correlation_is_numpys_and_its_reference_is_normal_alone():
    rows, labels = np.random.default_rng(0).random((6, 8)), np.array([0, 1, 0, 1, 1, 1])
    reducer = fitted(NormalCorrelation(points=5, compress=False), rows, labels)
    expected = np.correlate(rows[1], rows[[0, 2]].mean(axis=0), "full").reshape(5, 3).mean(axis=1) / 9
    np.testing.assert_allclose(reducer.transform(rows)[1], expected, rtol=1e-5)


SOURCES, LABELS = np.repeat(["a", "a", "e", "e"], [10, 15, 100, 10]), np.repeat([0, 1, 0, 1], [10, 15, 100, 10])


def totals(repeats):
    return [repeats[(source == SOURCES) & (label == LABELS)].sum() for source in "ae" for label in (0, 1)]


def test_each_source_is_balanced_with_at_most_one_repeat():
    drawn = np.bincount(
        draw_rows(PerSource().repeats(LABELS, SOURCES), np.random.default_rng(0)), minlength=len(LABELS)
    )
    np.testing.assert_allclose(totals(PerSource().repeats(LABELS, SOURCES)), [50 / 3, 15, 12.8, 10])
    assert drawn.max() == 2 and drawn.sum() == 54


def test_weighted_balance():
    np.testing.assert_allclose(totals(Weighted(1, 0).repeats(LABELS, SOURCES)), 135 / 4)
    np.testing.assert_allclose(Weighted(0, 1).repeats(LABELS, np.zeros(135))[[0, 10]], [67.5 / 110, 67.5 / 25])
