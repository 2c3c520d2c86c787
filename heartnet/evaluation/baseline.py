"""The best scores that a rule can reach if it knows nothing but each case's source."""

from dataclasses import replace

import numpy as np

from heartnet.evaluation.metrics import Cases

# A constant answer reaches a sensitivity or a specificity of 1, so those have no baseline.
_WITH_A_BASELINE = ("accuracy", "weighted_accuracy", "macc", "balanced_accuracy", "auc")


def source_only(cases: Cases) -> dict[str, float | None]:
    """Each score of `cases` under the rule that is best for that score, or None for a score without a baseline."""
    member = cases.sources[:, None] == np.unique(cases.sources)

    def totals(values: np.ndarray) -> np.ndarray:
        """The sums of the (case, column) `values` over each case's source."""
        return member @ (member.T @ values.astype(float))

    truth, everyone = cases.truth, np.ones_like(cases.sure)
    shares = totals(truth) / totals(everyone[:, None])
    labels, label_of = np.unique(truth, axis=0, return_inverse=True)
    has_label, balance = label_of[:, None] == np.arange(len(labels)), 1 / np.bincount(label_of)[label_of]
    # An accuracy gives each case a worth, so its best rule answers with the label that is worth most in each source.
    gains = [totals(has_label * worth[:, None]) for worth in (everyone, cases.worth, balance)]
    rules = [(labels[gain.argmax(axis=1)], everyone) for gain in gains]
    answers = gains[-1].max(axis=1) >= totals(cases.poor * balance)  # MAcc counts `unsure` as right for poor sound
    rules.append((rules[-1][0] & answers[:, None], answers))
    if cases.task.multilabel:
        rules.append((shares >= truth.mean(axis=0), everyone))

    def scores(chosen: np.ndarray, sure: np.ndarray) -> dict[str, float | None]:
        return replace(cases, chosen=chosen, sure=sure, probabilities=shares).values()

    tried = [scores(*rule) for rule in rules]
    best: dict[str, float | None] = dict.fromkeys(tried[0])
    for name in (name for name in _WITH_A_BASELINE if tried[0].get(name) is not None):
        best[name] = max(each[name] or 0.0 for each in tried)
    if cases.task.multilabel or cases.task.positive is not None:  # no formula gives the best mean F1 of rival classes
        best["f1"] = scores(np.column_stack([*map(_best_for_f1, shares.T, truth.T)]), everyone)["f1"]
    return best


def _best_for_f1(shares: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Which cases to give one class: those of the sources with the highest `shares` of it, while that raises its F1."""
    choices = (shares >= np.unique(shares)[:, None]) & (shares > 0)
    return choices[((choices & truth).sum(axis=1) / np.maximum(choices.sum(axis=1) + truth.sum(), 1)).argmax()]
