"""The training data of one fit. Reducers and models receive nothing else, so they cannot see a test fold."""

from dataclasses import dataclass, replace

import numpy as np

from heartnet.core.errors import DataError
from heartnet.core.sampling import derive_seed, draw_rows
from heartnet.datasets.base import Task
from heartnet.fitting.context import FitName

Bags = list[np.ndarray]  # per recording, its (row, feature) array


@dataclass
class Examples:
    bags: Bags
    targets: np.ndarray  # (recording, class)
    subjects: np.ndarray  # for inner splits alone
    sources: np.ndarray  # for balancing alone
    repeats: np.ndarray  # how often each recording should be seen, on average
    task: Task
    name: FitName = ("fit",)
    seed: int = 0

    def __len__(self) -> int:
        return len(self.bags)

    @property
    def labels(self) -> np.ndarray:
        """A class index per recording; in a multi-label task, an index per combination."""
        if self.task.multilabel:
            return np.unique(self.targets, axis=0, return_inverse=True)[1].ravel()
        return self.targets.argmax(axis=1)

    @property
    def owners(self) -> np.ndarray:
        """The recording of each row."""
        return np.repeat(np.arange(len(self)), [len(bag) for bag in self.bags])

    def rows(self) -> np.ndarray:
        return np.concatenate(self.bags)

    def subset(self, indices: np.ndarray) -> "Examples":
        arrays = {name: getattr(self, name)[indices] for name in ("targets", "subjects", "sources", "repeats")}
        return replace(self, bags=[self.bags[i] for i in indices], **arrays)

    def part(self, name: str) -> "Examples":
        """The same data for a part of a nested model, with its own name and seed."""
        return replace(self, name=(*self.name, name), seed=derive_seed(self.seed, name))

    def drawn(self) -> "Examples":
        """With `repeats` carried out, for methods that take no weights. No class is drawn away."""
        chosen = draw_rows(self.repeats, np.random.default_rng(self.seed))
        lost = np.flatnonzero(~np.isin(self.labels, self.labels[chosen]))
        drawn = self.subset(np.r_[chosen, lost])
        return replace(drawn, repeats=np.ones(len(drawn)))

    def inner_folds(self, count: int) -> np.ndarray:
        return grouped_folds(strata_of(self.labels, self.sources), self.subjects, count, self.seed)

    def inner_split(self, folds: int = 5) -> tuple["Examples", "Examples"]:
        """Training and validation parts that share no subject. A class's last subject stays in training."""
        held = self.inner_folds(folds) == 0
        held &= ~np.isin(self.subjects, self.subjects[~np.isin(self.labels, self.labels[~held])])
        if not held.any():
            raise DataError(
                "too few subjects for an inner validation split; each class needs two in every training fold"
            )
        return self.subset(np.flatnonzero(~held)), self.subset(np.flatnonzero(held))

    def accuracy(self, probabilities: np.ndarray) -> np.ndarray:
        """Accuracy of (..., recording, class) probabilities, weighted as training is."""
        return np.average(probabilities.argmax(axis=-1) == self.labels, axis=-1, weights=self.repeats)


def strata_of(*columns: np.ndarray) -> np.ndarray:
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


def pool_rows(values: np.ndarray, bags: Bags) -> np.ndarray:
    """Average (..., row, class) into (..., recording, class)."""
    sizes = np.array([len(bag) for bag in bags])
    return np.add.reduceat(values, np.cumsum(sizes) - sizes, axis=-2) / sizes[:, None]
