"""The training data of one fit. Reducers and models receive nothing else, so they cannot see a test fold."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from heartnet.audio.signals import SOUND
from heartnet.core.errors import DataError
from heartnet.core.sampling import derive_seed, draw_rows
from heartnet.datasets.base import Task
from heartnet.datasets.grouping import grouped_folds, inner_validation, strata_of
from heartnet.datasets.whole_patients import PatientEncoding

Bags = list[np.ndarray]  # per recording, its (row, feature) array
FitName = tuple[str, ...]  # the fold, then the parts of a nested model


@dataclass
class Examples:
    """The training examples on which a reducer or a model is fitted.

    Args:
        bags: For each recording, its (row, feature) array. Waveforms are `StoredRows`, which read as arrays do.
        targets: A (recording, class) array, with 1 where the class applies.
        subjects: A number for each recording's subject, used only for inner splits.
        sources: Each recording's source, used only for balancing and stratification.
        repeats: Each recording's weight from balancing: how often training should use it, on average.
        task: The classes, and how they are scored.
        name: The name of the fit: its fold, followed by the parts of a nested model.
        seed: The seed for everything random in this fit.
        validation: Other subjects of the same training fold, for learning curves and callbacks. Never trained on.
        murmurs: Each recording's `MurmurLabel` or None, for models that describe murmurs.
        poor: Each recording's quality flag: 1 for poor, 0 for good and NaN for unknown.
        validation_given: Whether `validation` is the split's own part, which then takes the place of inner splits.
        waveforms: Whether the rows are sound.
        signals: The signals that lie end to end in a row of waveforms.
        patients: For whole patients, how their locations and metadata are encoded. Each bag is then a `Take`.
    """

    bags: Bags
    targets: np.ndarray
    subjects: np.ndarray
    sources: np.ndarray
    repeats: np.ndarray
    task: Task
    name: FitName = ("fit",)
    seed: int = 0
    validation: "Examples | None" = None
    murmurs: np.ndarray | None = None
    poor: np.ndarray | None = None
    validation_given: bool = False
    waveforms: bool = False
    signals: tuple[str | int, ...] = (SOUND,)
    patients: PatientEncoding | None = None

    def __len__(self) -> int:
        return len(self.bags)

    @property
    def labels(self) -> np.ndarray:
        """A class index per recording; in a multi-label task, an index per combination."""
        return self.task.indices(self.targets)

    @property
    def row_shape(self) -> tuple[int, ...]:
        """The shape in which a network gets a row. Waveforms have an axis of signals."""
        shape = self.bags[0].shape[1:]
        return (len(self.signals), shape[0] // len(self.signals)) if self.waveforms else shape

    @property
    def owners(self) -> np.ndarray:
        """For each row, the index of the recording that it belongs to."""
        return np.repeat(np.arange(len(self)), [len(bag) for bag in self.bags])

    def rows(self) -> np.ndarray:
        """The rows of every recording, as one (row, feature) array."""
        return np.concatenate(self.bags)

    def row_repeats(self, by_recording: bool = False) -> np.ndarray:
        """The `repeats` of each row. With `by_recording`, a long recording weighs no more than a short one."""
        sizes = np.array([len(bag) for bag in self.bags])
        return (self.repeats * sizes.mean() / sizes if by_recording else self.repeats)[self.owners]

    def transformed(self, transform: Callable[[np.ndarray], np.ndarray]) -> "Examples":
        """A copy with `transform` applied to every bag, including those of the validation set."""
        validation = self.validation.transformed(transform) if self.validation else None
        return replace(self, bags=[transform(bag) for bag in self.bags], validation=validation)

    def subset(self, indices: np.ndarray) -> "Examples":
        """The recordings at `indices`."""
        arrays: dict[str, Any] = {
            name: values[indices] for name, values in vars(self).items() if isinstance(values, np.ndarray)
        }
        return replace(self, bags=[self.bags[i] for i in indices], **arrays)

    def part(self, name: str) -> "Examples":
        """The same data for a part of a nested model, with its own name and seed."""
        return replace(self, name=(*self.name, name), seed=derive_seed(self.seed, name))

    def drawn(self) -> "Examples":
        """A copy resampled according to `repeats`, for methods that take no weights. No class is lost entirely."""
        chosen = draw_rows(self.repeats, np.random.default_rng(self.seed))
        lost = np.flatnonzero(~np.isin(self.labels, self.labels[chosen]))
        drawn = self.subset(np.r_[chosen, lost])
        return replace(drawn, repeats=np.ones(len(drawn)))

    def inner_folds(self, count: int) -> np.ndarray:
        """Assign each recording to one of `count` folds, with all of a subject's recordings in the same fold."""
        return grouped_folds(strata_of(self.labels, self.sources), self.subjects, count, self.seed)

    def calibration_folds(self, count: int) -> tuple["Examples", list[tuple[np.ndarray, np.ndarray]]]:
        """The examples to calibrate on, and for each of `count` models the indices to train on and to predict.

        The indices to predict refer to the returned examples, which are a given validation part, or else these.
        """
        if self.validation_given and self.validation:
            return self.validation, [(np.arange(len(self)), np.arange(len(self.validation)))] * count
        folds = self.inner_folds(count)
        return self, [(np.flatnonzero(folds != fold), np.flatnonzero(folds == fold)) for fold in range(count)]

    def inner_split(self) -> tuple["Examples", "Examples"]:
        """Split into a training set and an inner validation set, which share no subject."""
        if self.validation_given and self.validation:
            return replace(self, validation=None), self.validation
        held = inner_validation(self.labels, self.sources, self.subjects, self.seed)
        if not held.any():
            raise DataError(
                "too few subjects for an inner validation split; each class needs two in every training fold"
            )
        plain = replace(self, validation=None)
        return plain.subset(np.flatnonzero(~held)), plain.subset(np.flatnonzero(held))

    def accuracy(self, probabilities: np.ndarray) -> np.ndarray:
        """The accuracy of (..., recording, class) `probabilities`, with the recordings weighted by `repeats`."""
        return np.average(probabilities.argmax(axis=-1) == self.labels, axis=-1, weights=self.repeats)


def pool_rows(values: np.ndarray, bags: Bags) -> np.ndarray:
    """Average (..., row, class) `values` over the rows of each bag, which gives (..., recording, class)."""
    sizes = np.array([len(bag) for bag in bags])
    return np.add.reduceat(values, np.cumsum(sizes) - sizes, axis=-2) / sizes[:, None]
