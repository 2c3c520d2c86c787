"""A tree over class indices, with a softmax head at each node."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

Tree = list[Any]  # each branch is a class index or another tree: [0, [1, 2]] is class 0 against the rest, then the rest
Branches = list[list[int]]  # the classes below each branch of a node
_CLEAR_LEAD = 0.01


def default_tree(classes: int) -> Tree:
    """Of so many `classes`, class 0 against the rest, then the rest."""
    return [0, list(range(1, classes))]


def classes_below(tree: Tree | int) -> list[int]:
    """The leaves of `tree`, from left to right."""
    return [leaf for branch in tree for leaf in classes_below(branch)] if isinstance(tree, list) else [tree]


def nodes_of(tree: Tree | int) -> list[Branches]:
    """The nodes that have something to decide, from the top."""
    if not isinstance(tree, list):
        return []
    own = [[classes_below(branch) for branch in tree]] if len(tree) > 1 else []
    return own + [node for branch in tree for node in nodes_of(branch)]


def tree_of(nodes: Sequence[Branches]) -> Tree:
    """The tree that has these nodes, given in any order."""
    by_classes = {frozenset(classes_below(node)): node for node in nodes}

    def subtree(classes: frozenset[int]) -> Any:
        return [subtree(frozenset(branch)) for branch in by_classes[classes]] if len(classes) > 1 else min(classes)

    return subtree(max(by_classes, key=len))


def cascade(probabilities: np.ndarray, tree: Tree | int) -> int:
    """The class at which the likeliest branch of each node of `tree` ends, given each class's `probabilities`."""
    while isinstance(tree, list):
        tree = max(tree, key=lambda branch: probabilities[classes_below(branch)].sum())
    return tree


def led_by_cascade(probabilities: np.ndarray, tree: Tree) -> np.ndarray:
    """`probabilities`, moved within each top branch of `tree` just so far that the `cascade`'s class is the likeliest.

    Every reader of a model takes its likeliest class. The top node's probabilities stay as they are.
    """
    answer = cascade(probabilities, tree)
    if probabilities.argmax() == answer:
        return probabilities
    committed = np.zeros_like(probabilities)
    for branch in tree:
        committed[cascade(probabilities, branch)] = probabilities[classes_below(branch)].sum()
    behind = np.maximum(probabilities - probabilities[answer], 0)
    ahead = committed[answer] - committed
    share = min(1.0, (behind / np.maximum(behind + ahead, 1e-12)).max() + _CLEAR_LEAD)
    return (1 - share) * probabilities + share * committed


def path_log_probabilities(logits: Tensor, tree: Tree) -> Tensor:
    """From the heads' logits, side by side on the last axis, to each class's sum along its path."""
    nodes = nodes_of(tree)
    heads = logits.float().split([len(node) for node in nodes], dim=-1)
    branches = torch.cat([head.log_softmax(dim=-1) for head in heads], dim=-1)
    classes = range(len(classes_below(tree)))
    on_path = branches.new_tensor([[leaf in branch for leaf in classes] for node in nodes for branch in node])
    return (branches[..., None] * on_path).sum(dim=-2)
