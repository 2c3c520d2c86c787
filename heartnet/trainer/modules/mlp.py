"""The multi-layer perceptron of Ari and Saha, of Lee et al., of Suboh et al., and of Kwak and Kwon's baseline."""

from collections.abc import Iterator, Sequence
from typing import Any, get_args

import torch
from torch import Tensor

from heartnet.core.errors import UsageError, unknown_choice
from heartnet.networks.member_networks import Activation, Layout, Output
from heartnet.networks.solvers import Solver, iterate_members
from heartnet.trainer.modules.base import Batch, SolvingMixin, one_hot, seed_or_drawn
from heartnet.trainer.modules.dense import DenseModule


class MlpModule(DenseModule, SolvingMixin):
    """A multi-layer perceptron. By default it has one tanh layer and a softmax, and is trained by SGD with momentum.

    Args:
        num_features: The number of input features.
        num_classes: The number of classes.
        hidden: The size of each hidden layer.
        activation: The activation function of the hidden layers: `tanh` or `sigmoid`.
        output: The output function. `softmax` uses cross-entropy; `sigmoid`, `tanh` and `linear` use squared error.
        members: The number of networks that train side by side and are averaged.
        learning_rate: The learning rate of gradient descent.
        momentum: The momentum factor, as in `torch.optim.SGD`.
        weight_decay: The L2 penalty. It adds `weight_decay / 2` times the sum of squared weights to the mean loss.
        error_goal: A member stops once its mean loss is below this. Training ends when every member has stopped.
        solver: `conjugate_gradient` or `levenberg_marquardt`, in place of gradient descent. It keeps the first epoch's
            rows, and takes one iteration on all of them in every epoch.
        seed: The seed of the initial weights. By default it is drawn from torch's generator.
    """

    _batches: list[Batch]
    _first_epoch: int | None
    _iterations: Iterator[None] | None

    def __init__(
        self,
        num_features: int,
        num_classes: int,
        hidden: Sequence[int] = (64,),
        activation: Activation = "tanh",
        output: Output = "softmax",
        members: int = 1,
        learning_rate: float = 0.02,
        momentum: float = 0.9,
        weight_decay: float = 1e-3,
        error_goal: float = 0.0,
        solver: Solver | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__()
        self.save_hyperparameters()
        self.settle_hyperparameters(seed=seed_or_drawn(seed))
        choices = {"activation": get_args(Activation), "output": get_args(Output), "solver": (None, *get_args(Solver))}
        for name, options in choices.items():
            if self.hparams[name] not in options:
                raise unknown_choice(name, self.hparams[name], options)
        if solver == "levenberg_marquardt" and output == "softmax":
            raise UsageError("Levenberg-Marquardt minimises squared error; set the output to sigmoid, tanh or linear")
        self.build(Layout(activation, output))
        self._forget_rows()

    def configure_optimizers(self) -> Any:
        return self.idle_optimizer() if self.hparams["solver"] else super().configure_optimizers()

    def training_step(self, batch: Batch, batch_idx: int) -> Tensor:
        if not self.hparams["solver"]:
            return super().training_step(batch, batch_idx)
        if self._first_epoch in (None, self.current_epoch):
            self._first_epoch, self._iterations = self.current_epoch, None
            self._batches.append(batch)
        self.unsolved = True
        with torch.no_grad():
            self.step(batch, "train")
        return self.idle_loss()

    def solve(self) -> None:
        with torch.inference_mode(False), torch.enable_grad():
            self._iterations = self._iterations or self._start_solver()
            if next(self._iterations, "finished"):
                self.trainer.should_stop = True

    def on_train_end(self) -> None:
        self._forget_rows()

    def _start_solver(self) -> Iterator[None]:
        x, y = (torch.cat(part) for part in zip(*self._batches))
        if self.trainer.world_size > 1:  # every process then takes the same steps
            x, y = (self.trainer.strategy.all_gather(part).flatten(0, 1) for part in (x, y))
        targets, l2 = one_hot(self, y, self.hparams["num_classes"]), (self.decay.flatten() * len(x)).tolist()
        solver, goal = self.hparams["solver"], self.hparams["error_goal"]
        return iterate_members(self.networks, solver, x.float(), targets, l2, goal)

    def _forget_rows(self) -> None:
        self._batches, self._first_epoch, self._iterations = [], None, None
