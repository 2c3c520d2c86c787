"""The DataModule of every fit. `HeartSoundDataModule` adds the way from a dataset to its `Examples`."""

from dataclasses import replace
from typing import Any

import lightning
import torch
from torch.utils.data import DataLoader

from heartnet.datasets.examples import Examples
from heartnet.tasks.base import Task
from heartnet.trainer.batches import Batches, Place, RowSampler
from heartnet.trainer.rows import Rows, rows_of

VALIDATION_BATCH = 256
FEWEST_STEPS = 10


class ExamplesDataModule(lightning.LightningDataModule):
    """Serves the training and validation parts of one fit.

    Args:
        training: `Examples`, whose rows are served as `(x, y)`, or the `Batches` of a sampler.
        validation: The same, or a list of single examples, or None.
        batch_size: The number of rows in a batch, in each process.
        steps: The number of batches in an epoch. By default an epoch has each row once, as balanced. Of waveforms it
            has two from each recording, in at least 10 batches, so that a long recording weighs no more.
        num_workers: The number of worker processes of each DataLoader.
        pin_memory: Whether the DataLoaders pin memory. By default they do if the Trainer runs on CUDA.
    """

    def __init__(
        self,
        training: Examples | Batches | None,
        validation: Any = None,
        batch_size: int = VALIDATION_BATCH,
        steps: int | None = None,
        num_workers: int = 0,
        pin_memory: bool | None = None,
    ) -> None:
        super().__init__()
        self.parts = {"train": training, "val": validation}
        self.batch_size, self.steps, self.num_workers, self.pin_memory = batch_size, steps, num_workers, pin_memory
        self._sampler: RowSampler | None = None

    def part(self, name: str) -> Any:
        """The part with this `name`."""
        return self.parts[name]

    @property
    def task(self) -> Task:
        """What is predicted, and how it is scored."""
        return self.part("train").task

    @property
    def classes(self) -> list[str]:
        """The class names, in the order of their indices. The healthy class is first."""
        return self.task.classes

    @property
    def num_classes(self) -> int:
        """The number of classes, which `LightningCLI` can link to a module's argument."""
        return len(self.classes)

    @property
    def multilabel(self) -> bool:
        """Whether the task is multi-label. If so, `y` is a (batch, class) tensor of 0 and 1."""
        return self.task.multilabel

    @property
    def num_features(self) -> int:
        """The width of a row, after the reducers."""
        return self.part("train").row_shape[-1]

    def train_dataloader(self) -> Any:
        """The training rows, balanced, and in a new order in every epoch."""
        data = self.part("train")
        if isinstance(data, Batches):
            return replace(data, place=self._place)
        epoch, _, world = self._place()
        rows = rows_of(data, training=True)
        repeats, at_once, steps = rows.repeats, self.batch_size * world, self.steps
        if data.waveforms and not steps:
            steps = max(FEWEST_STEPS, round(rows.draws / at_once))
        # Workers start to read before Lightning tells the sampler its epoch.
        self._sampler = RowSampler(repeats * (at_once * steps / repeats.sum()) if steps else repeats, data.seed, epoch)
        return self.loader(rows, self._sampler)

    def val_dataloader(self) -> Any:
        """The validation rows, in a fixed order. `Batches` go whole to every process."""
        data = self.part("val")
        if not data or isinstance(data, Batches):
            return data or []
        return self.loader(rows_of(data) if isinstance(data, Examples) else data)

    def loader(self, rows: Any, sampler: Any = None) -> DataLoader:
        """A DataLoader of `rows`, in the order of any `sampler`."""
        on_cuda = self.trainer.strategy.root_device.type == "cuda" if self.trainer else torch.cuda.is_available()
        return DataLoader(
            rows,
            batch_size=self.batch_size,
            sampler=sampler,
            collate_fn=rows.collate if isinstance(rows, Rows) else None,
            num_workers=self.num_workers,
            pin_memory=on_cuda if self.pin_memory is None else self.pin_memory,
            persistent_workers=self.num_workers > 0,
            generator=torch.Generator(),  # or starting a pass would move the generator that dropout draws from
        )

    def _place(self) -> Place:
        if self.trainer and self.trainer.training:
            return Place(self.trainer.current_epoch, self.trainer.global_rank, self.trainer.world_size)
        return Place(self._sampler.epoch if self._sampler else 0)
