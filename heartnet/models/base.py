from collections.abc import Iterable, Sequence
from copy import deepcopy
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from heartnet.core.errors import UsageError
from heartnet.core.stage import Stage, added_fitted, fitted
from heartnet.datasets.base import Task
from heartnet.datasets.copies import NO_MARKS
from heartnet.datasets.examples import Bags, Examples
from heartnet.features.base import Features, Kind
from heartnet.trainer.context import Context, Learning

# What a fit found out, for reports: title -> {"x": ..., "y": ..., "xlabel": ..., "ylabel": ...} or
# {"header": ..., "rows": ...}
FitReport = dict[str, dict[str, Any]]


@dataclass
class ModelOutput:
    """What a model gives for one recording.

    Args:
        probabilities: The probability of each class.
        reason: Why the model abstains; empty if it does not.
        details: Whatever else the model found. The murmur model gives a `Site` for each auscultation location.
        attention: The recording's share in its patient's answer, from a model of whole patients.
    """

    probabilities: np.ndarray
    reason: str = ""
    details: Any = None
    attention: float | None = None


@dataclass
class Model(Stage):
    """The base of every model. A subclass implements `fit` and `predict`.

    A model that gains from training all folds together implements `fit_all` instead of `fit`.
    """

    tiny: ClassVar[bool] = False  # too small to gain from a GPU
    accepts: ClassVar[tuple[Kind, ...]] = ("vectors", "maps")
    multilabel: ClassVar[bool] = False  # it learns from any `targets`, and not only from one class a recording
    any_task: ClassVar[bool] = False  # it learns by its task's loss alone, even where that task is not `plain`
    findings: FitReport = fitted(dict)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out cached networks, which may lie on a GPU. A copy, or another process, builds its own."""
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }

    def fit(self, data: Examples, context: Context) -> None:
        """Learn from one training fold.

        Args:
            data: The features and labels of the training recordings.
            context: The hardware, and where curves and checkpoints go.
        """
        raise NotImplementedError

    def predict(self, bags: Bags) -> np.ndarray:
        """Return (recording, class) probabilities for `bags`, which holds each recording's (row, feature) array.

        A model with a network runs it on `heartnet.core.devices.inference_device()`.
        """
        raise NotImplementedError

    def infer(self, bags: Bags) -> list[ModelOutput]:
        """Return everything that the model finds for each recording in `bags`."""
        return [ModelOutput(*each) for each in zip(*self.predict_with_reasons(bags))]

    def predict_with_reasons(self, bags: Bags) -> tuple[np.ndarray, list[str]]:
        """The probabilities of `predict`, and each recording's reason to abstain, which is usually empty."""
        return self.predict(bags), [""] * len(bags)

    def fit_all(self, sets: Sequence[Examples], context: Context) -> list[Self]:
        """Return a fitted copy of this model for each training set."""
        models = [deepcopy(self) for _ in sets]
        for model, data in zip(models, sets):
            model.fit(data, context)
        return models

    def predict_members(self, bags: Bags) -> np.ndarray:
        """Return (member, recording, class) probabilities. A model that is no ensemble has one member."""
        return self.predict(bags)[None]

    @property
    def side_by_side(self) -> bool:
        """Whether cross-validation should pass every fold to `fit_all` at once, instead of one fold at a time."""
        return False

    @property
    def is_tiny(self) -> bool:
        """Whether this model, or every model that it wraps, trains faster on the CPU than on a GPU."""
        return all(leaf.tiny or leaf.learning == "other" for leaf in self.leaves())

    @property
    def learning(self) -> Learning:
        """How the model learns, which decides which of the trainer's settings apply to it."""
        return "other"

    @property
    def needs_validation(self) -> bool:
        """Whether training watches a validation score, for which part of each training fold is then held out."""
        return any(leaf.needs_validation for leaf in self.leaves() if leaf is not self)

    def unhonoured(self, context: Context) -> list[str]:
        """Return the names of the user's settings in `context` that this model would ignore."""
        return context.unhonoured(self.learning)

    def leaves(self) -> list["Model"]:
        """Return the models that do the learning: those that this model wraps, or else the model itself."""
        arguments = [getattr(self, item.name) for item in fields(self) if item.init]
        held = [each for value in arguments for each in (value.values() if isinstance(value, dict) else [value])]
        return [leaf for each in held if isinstance(each, Model) for leaf in each.leaves()] or [self]

    @property
    def seen_before(self) -> np.ndarray:
        """The marks of the audio that the model's starting weights were trained on."""
        return np.concatenate([NO_MARKS, *(leaf.seen_before for leaf in self.leaves() if leaf is not self)])

    @property
    def threshold(self) -> float:
        """The decision threshold: with two classes, the second is predicted if its probability reaches this."""
        return 0.5

    def check(self, kind: Kind, task: Task) -> None:
        """Raise `UsageError`, before any training, if the model does not support this feature `kind` or `task`."""
        name = type(self).__name__
        if kind not in self.accepts:
            raise UsageError(
                f"the model {name} takes {kind_names(*self.accepts)}, but it would be given {kind_names(kind)}; "
                f"{KIND_HINT}"
            )
        if not (task.exclusive or self.multilabel):
            raise UsageError(
                f"the model {name} only chooses one class for each recording; for a multi-label task, numbers or "
                "several targets, use experiment=network or module"
            )
        if not (task.plain or self.any_task):
            raise UsageError(f"the model {name} needs one labelled target; use experiment=network or module")

    def check_features(self, features: Features, task: Task) -> None:
        """As `check`, for a model that must know more of the `features` than their kind."""


@dataclass
class LogitModel(Model):
    """The base of the models whose network learns by its task's loss, and whose logits that task interprets."""

    multilabel: ClassVar[bool] = True
    learning: ClassVar[Learning] = "gradient"
    independent: bool = fitted(bool)  # these two are the task, as it is saved
    further_kind: Task | None = added_fitted()

    @property
    def task(self) -> Task:
        """The kind of task that the model was fitted for."""
        return self.further_kind or Task(multilabel=self.independent)

    @task.setter
    def task(self, task: Task) -> None:
        self.independent, self.further_kind = task.multilabel, task.further_kind


KIND_HINT = (
    "features=mfcc_frames gives frames, beat_spectrograms gives spectrograms, and windows and cycles give waveforms, "
    "each with reduce=none; the others give vectors"
)


def kind_names(*kinds: Kind) -> str:
    """Name one or more `kinds` of features for an error message."""
    return " or ".join("spectrograms" if kind == "maps" else kind for kind in kinds)


def report_curve(x: Iterable[float], y: Iterable[float], xlabel: str, ylabel: str) -> dict[str, Any]:
    """An entry of a `FitReport` that plots `y` against `x`."""
    return {"x": list(x), "y": list(y), "xlabel": xlabel, "ylabel": ylabel}


def softmax(scores: np.ndarray) -> np.ndarray:
    """Turn `scores` into probabilities along the last axis."""
    odds = np.exp(scores - scores.max(axis=-1, keepdims=True))
    return odds / odds.sum(axis=-1, keepdims=True)
