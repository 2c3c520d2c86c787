"""The three ways the papers train a small network. These are settings; Lightning is imported only to train."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from heartnet.core.sampling import drawn_count
from heartnet.core.stage import Stage, setting
from heartnet.datasets.examples import Examples
from heartnet.networks.member_networks import Layers, Layout, Start
from heartnet.networks.whole_epoch import MOST_WEIGHTS
from heartnet.trainer.context import Context, Learning, rank_and_world

if TYPE_CHECKING:
    from heartnet.trainer.modules.dense import DenseModule


@dataclass
class Job:
    """One training set, `data`, with the initial weights (`starts`) of the networks to train on it."""

    data: Examples
    starts: list[Start]


@dataclass
class Optimiser(Stage):
    """The base of the methods that train a small fully connected network.

    Args:
        epochs: The maximum number of passes over the data. For a full-batch solver, each pass is one iteration.
        error_goal: A network stops once its mean loss is below this.
        l2: The L2 penalty. It adds `l2 / (2 * rows)` times the sum of squared weights to the mean loss.
    """

    learning: ClassVar[Learning]
    epochs: int = setting(100, 1, 1e6)
    error_goal: float = setting(0.0, 0, 1e3)
    l2: float = setting(0.0, 0, 1e6)

    def train(self, jobs: Sequence[Job], layout: Layout, context: Context) -> list[list[Layers]]:
        """Train the networks of all `jobs`, which share this `layout`, and return them job by job."""
        raise NotImplementedError

    def _module(self, jobs: Sequence[Job], rows: Sequence[int], layout: Layout, **settings: Any) -> "DenseModule":
        """Build the LightningModule that holds every job's members. `rows` gives the size of each job's epoch."""
        from heartnet.trainer.modules.dropconnect import DropConnectModule
        from heartnet.trainer.modules.hierarchy import HierarchyModule
        from heartnet.trainer.modules.mlp import MlpModule

        first = jobs[0].starts[0].layers
        settings |= {
            "num_features": len(first[0]) - 1,
            "num_classes": jobs[0].data.targets.shape[1],
            "hidden": [layer.shape[1] for layer in first[:-1]],
            "error_goal": self.error_goal,
            "weight_decay": self.l2 / rows[0],
            "seed": jobs[0].data.seed,
        }
        if layout.drop:
            module: DenseModule = DropConnectModule(drop=layout.drop, **settings)
        elif layout.tree:
            module = HierarchyModule(tree=layout.tree, **settings)
        else:
            module = MlpModule(activation=layout.activation, output=layout.output, **settings)
        decays = [self.l2 / count for job, count in zip(jobs, rows) for _ in job.starts]
        module.start_from([start for job in jobs for start in job.starts], decays)
        return module


@dataclass
class Backprop(Optimiser):
    """Gradient descent with momentum. The networks of all folds train together, in one LightningModule.

    Takes the arguments of `Optimiser`, and these:

    Args:
        batch_size: The number of rows in a batch. Null means the whole training set.
        learning_rate: The learning rate, which is constant.
        momentum: The momentum factor, as in `torch.optim.SGD`.
        convention: `matlab` multiplies the learning rate by `1 - momentum`, as MATLAB does; `classic` does not.
    """

    learning: ClassVar[Learning] = "gradient"
    batch_size: int | None = setting(8, 1, 1e9)
    learning_rate: float = setting(0.05, 0, 1e3)
    momentum: float = setting(0.0, 0, 0.9999)
    convention: Literal["classic", "matlab"] = "classic"

    def train(self, jobs: Sequence[Job], layout: Layout, context: Context) -> list[list[Layers]]:
        if context.customised:
            return [self._side_by_side([job], layout, context)[0] for job in jobs]
        return self._side_by_side(jobs, layout, context)

    def _side_by_side(self, jobs: Sequence[Job], layout: Layout, context: Context) -> list[list[Layers]]:
        from heartnet.trainer.batches import side_by_side
        from heartnet.trainer.datamodule import VALIDATION_BATCH, ExamplesDataModule
        from heartnet.trainer.fit import run_trainer

        sets, seeds = [job.data for job in jobs], [[start.seed for start in job.starts] for job in jobs]
        members = [slice(*ends) for ends in pairwise(accumulate(map(len, seeds), initial=0))]
        watched = [data.validation for data in sets if data.validation]
        datamodule = ExamplesDataModule(
            side_by_side(sets, seeds, self.batch_size, _by_whole_epochs(jobs, layout, context)),
            side_by_side(watched, seeds, VALIDATION_BATCH) if len(watched) == len(sets) else None,
        )
        rate = self.learning_rate * (1 - self.momentum if self.convention == "matlab" else 1)
        rows = [drawn_count(data.row_repeats()) for data in sets]
        module = self._module(jobs, rows, layout, learning_rate=rate, momentum=self.momentum)
        fits = {data.name: own for data, own in zip(sets, members)}
        run_trainer(module, datamodule, self.epochs, sets[0].name, sets[0].seed, context, members=fits)
        trained = module.networks.networks()
        return [trained[own] for own in members]


def _by_whole_epochs(jobs: Sequence[Job], layout: Layout, context: Context) -> bool:
    """Whether the networks are small and plain, and nothing needs Lightning to take their single steps."""
    weights = max(sum(layer.size for layer in start.layers) for job in jobs for start in job.starts)
    hardware = context.hardware
    on_one_cpu = not hardware.uses_gpu and rank_and_world()[1] == 1 and hardware.precision == "32-true"
    return on_one_cpu and not context.customised and layout.tree is None and weights <= MOST_WEIGHTS


@dataclass
class FullBatch(Optimiser):
    """The base of the solvers, whose epoch is one iteration on all the rows."""

    learning: ClassVar[Learning] = "solver"
    solver: ClassVar[str]

    def train(self, jobs: Sequence[Job], layout: Layout, context: Context) -> list[list[Layers]]:
        from heartnet.trainer.batches import whole_set
        from heartnet.trainer.datamodule import ExamplesDataModule
        from heartnet.trainer.fit import run_trainer

        trained = []
        for job in jobs:
            module = self._module([job], [len(job.data.drawn().owners)], layout, solver=self.solver)
            name, batches = job.data.name, ExamplesDataModule(*whole_set(job.data))
            run_trainer(module, batches, self.epochs, name, job.data.seed, context, False, {name: slice(None)})
            trained.append(module.networks.networks())
        return trained


@dataclass
class ScaledConjugateGradient(FullBatch):
    """Møller's (1993) solver, which needs no learning rate. Takes the arguments of `Optimiser`."""

    solver: ClassVar[str] = "conjugate_gradient"


@dataclass
class LevenbergMarquardt(FullBatch):
    """A solver for squared error, and networks of up to 6,000 weights. Takes the arguments of `Optimiser`."""

    solver: ClassVar[str] = "levenberg_marquardt"
