"""The two-stage decision of Suboh et al. and of Lee, Lee and Hong, as heads on one trunk."""

from collections.abc import Sequence

from heartnet.core.errors import UsageError
from heartnet.networks.class_tree import Tree, classes_below, default_tree
from heartnet.networks.member_networks import Layout
from heartnet.trainer.modules.base import plain, require_positive, seed_or_drawn
from heartnet.trainer.modules.dense import DenseModule


class HierarchyModule(DenseModule):
    """A tanh trunk with a softmax head for each node of a class tree.

    A class's probability is the product of those on the path to it, so a head learns only from the classes below it.

    Args:
        num_features: The number of input features.
        num_classes: The number of classes.
        tree: Nested lists that hold each class index once, such as `[0, [1, [2, 3]]]`. By default class 0 stands
            against the rest, and a second head tells the rest apart.
        hidden: The size of each layer of the trunk.
        members: The number of networks that train side by side and are averaged.
        learning_rate: The learning rate of gradient descent.
        momentum: The momentum factor, as in `torch.optim.SGD`.
        weight_decay: The L2 penalty. It adds `weight_decay / 2` times the sum of squared weights to the mean loss.
        error_goal: A member stops once its mean loss is below this. Training ends when every member has stopped.
        seed: The seed of the initial weights. By default it is drawn from torch's generator.
    """

    def __init__(
        self,
        num_features: int,
        num_classes: int,
        tree: Tree | None = None,
        hidden: Sequence[int] = (64,),
        members: int = 1,
        learning_rate: float = 0.02,
        momentum: float = 0.9,
        weight_decay: float = 1e-3,
        error_goal: float = 0.0,
        seed: int | None = None,
    ) -> None:
        super().__init__()
        self.save_hyperparameters()
        require_positive(num_classes=plain(num_classes))
        tree = default_tree(num_classes) if tree is None else plain(tree)
        leaves = classes_below(tree)
        if num_classes < 2 or len(leaves) != num_classes or set(leaves) != set(range(num_classes)):
            raise UsageError(f"the tree must hold each class index from 0 to {num_classes - 1} once, not {tree}")
        self.settle_hyperparameters(tree=tree, seed=seed_or_drawn(seed))
        self.build(Layout("tanh", "softmax", tree=tree))
