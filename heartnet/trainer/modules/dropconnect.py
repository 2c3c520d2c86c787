"""Kay and Agarwal (2016), "DropConnected Neural Network Trained with Diverse Features for Classifying Heart Sounds"."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from heartnet.core.errors import UsageError
from heartnet.networks.dropconnect_masks import draw_masks
from heartnet.networks.member_networks import Layout
from heartnet.trainer.modules.base import seed_or_drawn
from heartnet.trainer.modules.dense import DenseModule


class DropConnectModule(DenseModule):
    """A DropConnect network of tanh layers. Training masks random weights; evaluation uses expected weights.

    Args:
        num_features: The number of input features.
        num_classes: The number of classes.
        hidden: The size of each hidden layer.
        drop: For each layer of weights, the share that is masked. It needs one more value than `hidden` has.
        members: The number of networks that train side by side and are averaged.
        learning_rate: The learning rate of gradient descent.
        momentum: The momentum factor, as in `torch.optim.SGD`.
        weight_decay: The L2 penalty. It adds `weight_decay / 2` times the sum of squared weights to the mean loss.
        error_goal: A member stops once its mean loss is below this. Training ends when every member has stopped.
        seed: The seed of the initial weights and the masks. By default it is drawn from torch's generator.
    """

    def __init__(
        self,
        num_features: int,
        num_classes: int,
        hidden: Sequence[int] = (35, 28),
        drop: Sequence[float] = (0.1, 0.3, 0.3),
        members: int = 1,
        learning_rate: float = 0.05,
        momentum: float = 0.9,
        weight_decay: float = 0.0,
        error_goal: float = 0.0,
        seed: int | None = None,
    ) -> None:
        super().__init__()
        self.save_hyperparameters()
        self.settle_hyperparameters(seed=seed_or_drawn(seed))
        if len(drop) != len(hidden) + 1 or not all(0 <= share < 1 for share in drop):
            raise UsageError(f"drop needs {len(hidden) + 1} shares from 0 to below 1, one for each layer of weights")
        self.build(Layout("tanh", "softmax", self.hparams["drop"]))
        self._masks: Iterator[list[np.ndarray]] | None = None

    def kept_weights(self) -> Sequence[Tensor | float]:
        if not self.training:
            return [1 - share for share in self.layout.drop]
        self._masks = self._masks or self._draw_masks()
        like = self.networks.weights[0]
        return [torch.from_numpy(mask).to(like.device, like.dtype) for mask in next(self._masks)]

    def on_train_epoch_start(self) -> None:
        super().on_train_epoch_start()
        self._masks = self._draw_masks()  # here, since it reads from the device, which a step must not

    def _draw_masks(self) -> Iterator[list[np.ndarray]]:
        return draw_masks(self.networks.shapes.cpu().numpy(), self.layout.drop, self.seeds.tolist(), self.current_epoch)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_masks": None}  # a generator cannot be copied
