"""Divide recordings into folds, keeping all of a subject's recordings together."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

FIFTHS = 5
_AS_BALANCED = 0.03  # choices whose shares of misplaced recordings differ by less count as equally balanced


def strata_of(*columns: np.ndarray) -> np.ndarray:
    """A number for each combination of the values in `columns`."""
    codes = [np.unique(column, return_inverse=True)[1] for column in columns]
    return np.unique(np.column_stack(codes), axis=0, return_inverse=True)[1].ravel()


def grouped_folds(strata: np.ndarray, groups: np.ndarray, count: int, seed: int) -> np.ndarray:
    """A fold number per item: groups stay whole, and each stratum is spread as evenly as they allow.

    scikit-learn's StratifiedGroupKFold refuses small strata and can leave a fold empty or a class in one fold.
    """
    group_of = np.unique(groups, return_inverse=True)[1]
    sizes = np.zeros((group_of.max() + 1, strata.max() + 1))
    np.add.at(sizes, (group_of, strata), 1)
    shares = sizes / np.maximum(sizes.sum(axis=0), 1)
    rng = np.random.default_rng(seed)
    filled, fold_of = np.zeros((count, sizes.shape[1])), np.zeros(len(sizes), int)
    # Large groups go first, while there is room to make up for them; the jitter lets the seed matter.
    for group in np.argsort(-shares.max(axis=1) * rng.uniform(0.5, 1, len(sizes))):
        fold_of[group] = np.lexsort((filled.sum(axis=1), filled @ shares[group]))[0]
        filled[fold_of[group]] += shares[group]
    return fold_of[group_of]


def held_out(labels: np.ndarray, sources: np.ndarray, subjects: np.ndarray, fifths: int, seed: int) -> np.ndarray:
    """A mask that holds out the given number of `fifths` of each class, without dividing any of the `subjects`.

    The seed chooses which fifths, among those that leave the fewest classes on one side only and come about as near
    to the right size as any. The first fifth holds the largest subject, so it is often too large.
    """
    folds, classes = grouped_folds(strata_of(labels, sources), subjects, FIFTHS, seed), strata_of(labels)
    choices = np.random.default_rng([seed, fifths]).permutation(list(combinations(range(FIFTHS), fifths)))
    masks, totals = [np.isin(folds, choice) for choice in choices], np.bincount(classes)
    counts = np.array([np.bincount(classes[mask], minlength=len(totals)) for mask in masks])
    one_sided = (counts == 0).sum(axis=1) + 2 * (counts == totals).sum(axis=1)  # untrained is worse than untested
    misplaced = np.abs(counts - totals * fifths / FIFTHS).sum(axis=1) / len(labels)
    misplaced[one_sided > one_sided.min()] = np.inf
    return masks[int(np.argmax(misplaced <= misplaced.min() + _AS_BALANCED))]


def share_of(
    share: float, among: np.ndarray, subjects: np.ndarray, strata: np.ndarray, classes: Sequence[np.ndarray], seed: int
) -> np.ndarray:
    """A mask of a `share` of the `subjects` in the mask `among`, with one or more from each mask in `classes`.

    The `strata` keep their proportions. With the same `seed`, a smaller share lies within a larger one.
    """
    names, first = np.unique(subjects[among], return_index=True)
    order, stratum = np.random.default_rng(seed).permutation(len(names)), strata_of(strata[among])[first]
    place = np.zeros(len(names))  # each stratum's subjects are spread evenly from 0 to 1
    for own in (order[stratum[order] == each] for each in np.unique(stratum)):
        place[own] = (np.arange(len(own)) + 0.5) / len(own)
    ranked = names[order[np.argsort(place[order], kind="stable")]]
    needed = [each for has in classes for each in ranked[np.isin(ranked, subjects[among & has])][:1]]
    chosen = list(dict.fromkeys([*needed, *ranked]))[: max(round(share * len(names)), len(set(needed)), 2)]
    return np.isin(subjects, chosen)


def inner_validation(labels: np.ndarray, sources: np.ndarray, subjects: np.ndarray, seed: int) -> np.ndarray:
    """A mask that holds out about a fifth of the subjects. Every class keeps at least one subject for training."""
    held = held_out(labels, sources, subjects, 1, seed)
    untrained = ~np.isin(labels, labels[~held])
    return held & ~np.isin(subjects, subjects[untrained])
