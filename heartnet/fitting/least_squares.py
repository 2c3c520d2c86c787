"""Extreme learning machines in closed form, many trials at a time."""

from collections.abc import Callable

import lightning
import numpy as np
import torch
from torch import Tensor

from heartnet.fitting.context import Context, FitName
from heartnet.fitting.datamodules import StepsDataModule
from heartnet.fitting.trainer import run_trainer

_TRIALS_AT_ONCE = 4  # more would push the activations out of the cache


def solve_trials(
    hidden_layer: Callable[[int], np.ndarray],
    trials: int,
    inputs: np.ndarray,
    targets: np.ndarray,
    probe: np.ndarray,
    ridge: float,
    name: FitName,
    context: Context,
) -> tuple[np.ndarray, np.ndarray]:
    """Each trial's output weights, (trial, node, class), and its outputs for the `probe` rows, (trial, row, class)."""
    module = ElmModule(hidden_layer, trials, inputs, targets, probe, ridge)
    run_trainer(module, StepsDataModule(-(-trials // _TRIALS_AT_ONCE)), 1, [name], context, by_gradient=False)
    return torch.cat(module.weights).numpy(), torch.cat(module.outputs).numpy()


class ElmModule(lightning.LightningModule):
    """A step draws some hidden layers and solves their output weights. Computes in the precision of `inputs`."""

    rows: Tensor
    targets: Tensor

    def __init__(
        self,
        hidden_layer: Callable[[int], np.ndarray],
        trials: int,
        inputs: np.ndarray,
        targets: np.ndarray,
        probe: np.ndarray,
        ridge: float,
    ) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.hidden_layer, self.trials, self.ridge = hidden_layer, trials, ridge
        self.register_buffer(
            "rows",
            torch.tensor(np.pad(np.vstack([inputs, probe], dtype=inputs.dtype), ((0, 0), (0, 1)), constant_values=1)),
        )
        self.register_buffer("targets", torch.tensor(targets.astype(inputs.dtype)))
        self.weights: list[Tensor] = []
        self.outputs: list[Tensor] = []

    def configure_optimizers(self) -> None:
        return None

    def training_step(self, step: int, index: int) -> None:
        trials = range(step * _TRIALS_AT_ONCE, min((step + 1) * _TRIALS_AT_ONCE, self.trials))
        layers = torch.from_numpy(np.stack([self.hidden_layer(trial) for trial in trials])).to(self.rows)
        hidden = torch.bmm(self.rows.expand(len(layers), -1, -1), layers).sigmoid_()  # (trial, row, node)
        weights = least_squares(hidden[:, : len(self.targets)], self.targets, self.ridge)
        self.weights.append(weights.cpu())
        self.outputs.append((hidden[:, len(self.targets) :] @ weights).cpu())


def least_squares(hidden: Tensor, targets: Tensor, ridge: float) -> Tensor:
    """H⁺T for a stack of H. Cholesky on the smaller Gram matrix gives the same as the pseudo-inverse at full rank."""
    wide = hidden.shape[1] < hidden.shape[2]
    gram = _gram(hidden.mT if wide else hidden)
    gram.diagonal(dim1=1, dim2=2).add_(ridge)
    factor, failed = torch.linalg.cholesky_ex(gram)
    stacked = targets.expand(len(hidden), -1, -1)
    weights = (
        hidden.mT @ torch.cholesky_solve(stacked, factor)
        if wide
        else torch.cholesky_solve((stacked.mT @ hidden).mT, factor)
    )
    pivots = factor.diagonal(dim1=1, dim2=2)
    singular = (failed > 0) | ~(pivots.amin(dim=1) ** 2 > 30 * torch.finfo(gram.dtype).eps * pivots.amax(dim=1) ** 2)
    for trial in singular.nonzero()[:, 0].tolist():
        weights[trial] = _by_eigenvalues(hidden[trial].double(), targets.double(), ridge)
    return weights


def _gram(matrices: Tensor) -> Tensor:
    if matrices.is_cpu:  # NumPy sees the symmetry and does half the work; torch has no such product
        return torch.from_numpy(np.stack([matrix.T @ matrix for matrix in matrices.numpy()]))
    return matrices.mT @ matrices


def _by_eigenvalues(hidden: Tensor, targets: Tensor, ridge: float) -> Tensor:
    """For repeated rows, or fewer inputs than make the nodes differ."""
    wide = len(hidden) < hidden.shape[1]
    gram = hidden @ hidden.T if wide else hidden.T @ hidden
    gram.diagonal().add_(ridge)
    inverse = torch.linalg.pinv(gram, hermitian=True)
    return hidden.T @ (inverse @ targets) if wide else inverse @ (hidden.T @ targets)
