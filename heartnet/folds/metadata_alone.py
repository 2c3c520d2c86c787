"""What a patient's metadata predicts without any sound, which a model that gets both must beat."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from heartnet.datasets.examples import Examples
from heartnet.datasets.whole_patients import Take, by_patient, patient_of_each


def predicted_without_sound(training: Examples, tested: Sequence[Take]) -> np.ndarray:
    """The (recording, class) outputs for the `tested`, of a linear model on the metadata of the `training` patients."""
    from sklearn.linear_model import LogisticRegression, Ridge

    def encoded(takes: Sequence[Any]) -> tuple[list[list[int]], np.ndarray]:
        assert training.patients is not None
        groups, encode = by_patient(takes), training.patients.metadata
        return groups, np.array([np.r_[1, encode([takes[index] for index in own])] for own in groups])

    (trained, known), (groups, unknown) = encoded(training.bags), encoded(tested)
    task, targets = training.task, training.targets[[own[0] for own in trained]]
    outputs = np.zeros((len(groups), len(task.classes)))
    for column, (name, y) in enumerate(zip(task.classes, targets.T)):
        x, y = known[~np.isnan(y)], y[~np.isnan(y)]
        if name in task.listed and set(y) == {0, 1}:
            outputs[:, column] = LogisticRegression(class_weight="balanced").fit(x, y).predict_proba(unknown)[:, 1]
        elif len(y):
            outputs[:, column] = Ridge().fit(x, y).predict(unknown)
    return outputs[patient_of_each(groups)]
