"""Geurts, Ernst and Wehenkel (2006), "Extremely randomized trees"."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from heartnet.core.stage import fitted, setting
from heartnet.datasets.examples import Bags, Examples, pool_rows
from heartnet.models.base import Model
from heartnet.trainer.context import Context

_MAX_DEPTH = 64


@dataclass
class Trees(Model):
    """Extremely randomised trees, fitted by scikit-learn. They are kept as arrays, so saving needs no pickle.

    Args:
        trees: The number of trees.
        leaf_share: The smallest share of the total training weight that a leaf may hold.
    """

    multilabel: ClassVar[bool] = True
    trees: int = setting(200, 1, 10_000)
    leaf_share: float = setting(0.001, 0, 0.5)
    roots: np.ndarray = fitted()
    children: np.ndarray = fitted()  # (node, 2); a leaf points to itself
    columns: np.ndarray = fitted()
    cuts: np.ndarray = fitted()
    values: np.ndarray = fitted()  # (node, class)

    def fit(self, data: Examples, context: Context) -> None:
        from sklearn.ensemble import ExtraTreesRegressor

        # Squared error on indicators is the Gini criterion, and also works for multi-label tasks.
        forest = ExtraTreesRegressor(
            self.trees,
            max_features="sqrt",
            max_depth=_MAX_DEPTH,
            min_weight_fraction_leaf=self.leaf_share,
            random_state=data.seed,
        )
        forest.fit(data.rows(), data.targets[data.owners].squeeze(), data.repeats[data.owners])
        trees = [estimator.tree_ for estimator in forest.estimators_]
        self.roots = np.cumsum([0, *(tree.node_count for tree in trees[:-1])])
        children = [np.column_stack([tree.children_left, tree.children_right]) for tree in trees]
        linked = [
            np.where(pair < 0, np.arange(len(pair))[:, None], pair) + root for pair, root in zip(children, self.roots)
        ]
        self.children = np.concatenate(linked).astype(np.int32)
        self.columns = np.concatenate([np.maximum(tree.feature, 0) for tree in trees]).astype(np.int32)
        self.cuts = np.concatenate([tree.threshold for tree in trees]).astype(np.float32)
        self.values = np.concatenate([tree.value[:, :, 0] for tree in trees]).astype(np.float32)

    def predict(self, bags: Bags) -> np.ndarray:
        rows = np.concatenate(bags).astype(np.float32)
        nodes = np.tile(self.roots, (len(rows), 1))
        for _ in range(_MAX_DEPTH):
            right = np.take_along_axis(rows, self.columns[nodes], axis=1) > self.cuts[nodes]
            previous, nodes = nodes, self.children[nodes, right.astype(int)]
            if np.array_equal(previous, nodes):
                break
        return pool_rows(self.values[nodes].mean(axis=1, dtype=np.float64), bags)
