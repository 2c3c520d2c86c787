from dataclasses import dataclass, field

import numpy as np

from heartnet.core.errors import UsageError
from heartnet.core.stage import fitted, setting
from heartnet.datasets.base import Task
from heartnet.datasets.examples import Bags, Examples
from heartnet.features.base import Kind
from heartnet.models.base import Model, softmax
from heartnet.trainer.context import Context


@dataclass
class Calibrated(Model):
    """Averages cross-validated copies of a model, with Platt scaling fitted on their out-of-fold predictions.

    The probabilities then reflect how common each class is in the training data. With two classes, the threshold moves
    from 0.5 to the calibrated value of 0.5, so that the decisions stay those of the uncalibrated model.
    Where the split has a validation part, every copy trains on all the data, and that part sets scale and threshold.

    Args:
        model: The model to calibrate.
        folds: The number of inner folds. Each copy of the model is trained without one of them.
        balanced_threshold: Set the threshold to the second class's prevalence, which suits pooled balanced accuracy.
        sensitivity: Set the threshold so that this share of the second class is detected out of fold.
    """

    model: Model = field(default_factory=Model)
    folds: int = setting(4, 2, 100)
    balanced_threshold: bool = False
    sensitivity: float | None = setting(None, 0.01, 1)
    copies: list[Model] = fitted(list)
    independent: bool = fitted(bool)  # multi-label: each label has its own probability
    scale: np.ndarray = fitted()  # the slope, then a bias per class
    operating_point: float = fitted(float)

    @property
    def threshold(self) -> float:
        return self.operating_point

    def check(self, kind: Kind, task: Task) -> None:
        if self.sensitivity and not task.binary:
            raise UsageError("a target sensitivity needs a task with two classes")
        if not task.probabilistic:
            raise UsageError("only the probabilities of one target can be calibrated; use experiment=network or module")
        self.model.check(kind, task)

    def fit(self, data: Examples, context: Context) -> None:
        judged, folds = data.calibration_folds(self.folds)
        present = {fold: indices for fold, indices in enumerate(folds) if len(indices[1])}
        if len(present) < 2:
            raise UsageError("calibration needs at least two subjects in every training fold")
        parts = [data.part(f"copy_{fold}").subset(learned) for fold, (learned, _) in present.items()]
        self.copies = self.model.fit_all(parts, context)
        self.independent = not data.task.exclusive
        total, counts = np.zeros(judged.targets.shape), np.zeros((len(judged), 1))
        for (_, held), copy in zip(present.values(), self.copies):
            total[held] += copy.predict(judged.subset(held).bags)
            counts[held] += 1
        held_out = total / counts
        self._fit_scale(held_out, judged.targets, data.task.binary or self.independent)
        if not data.task.binary:
            self.operating_point = 0.5
        elif self.balanced_threshold:
            self.operating_point = float(judged.labels.mean())
        else:
            self.operating_point = float(self._calibrate(np.full((1, 2), 0.5), self.scale)[0, 1])
        if self.sensitivity:
            positives = self._calibrate(held_out, self.scale)[judged.labels == 1, 1]
            self.operating_point = threshold_for(self.sensitivity, positives)

    def predict(self, bags: Bags) -> np.ndarray:
        return self._calibrate(np.mean([copy.predict(bags) for copy in self.copies], axis=0), self.scale)

    def _calibrate(self, probabilities: np.ndarray, scale: np.ndarray) -> np.ndarray:
        p = np.clip(probabilities, 1e-4, 1 - 1e-4)
        if self.independent:
            return 0.5 + 0.5 * np.tanh((scale[0] * np.log(p / (1 - p)) + scale[1:]) / 2)
        return softmax(scale[0] * np.log(p) + scale[1:])

    def _fit_scale(self, probabilities: np.ndarray, targets: np.ndarray, with_bias: bool) -> None:
        """Platt scaling. With more than two classes only the temperature is fitted, which changes no decision."""
        from scipy.optimize import minimize

        start = np.r_[1.0, np.zeros(targets.shape[1])]

        def loss(scale: np.ndarray) -> float:
            p = np.clip(self._calibrate(probabilities, scale), 1e-12, 1 - 1e-12)
            likelihood = targets * np.log(p) + ((1 - targets) * np.log1p(-p) if self.independent else 0)
            prior = 0.5 * np.sum((scale - start) ** 2)  # keeps the scale finite where the classes are separable
            return float(-likelihood.sum() + prior)

        reach = 10 if with_bias else 0
        self.scale = minimize(loss, start, bounds=[(0.1, 10)] + [(-reach, reach)] * targets.shape[1]).x


def threshold_for(sensitivity: float, positives: np.ndarray) -> float:
    """Return the highest threshold that detects this share of the positive cases, given their probabilities."""
    return float(np.sort(positives)[int((1 - sensitivity) * len(positives) + 1e-9)])
