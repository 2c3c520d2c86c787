"""One fold of any dataset, as a LightningDataModule."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import lightning
import numpy as np
import torch
from lightning.pytorch.utilities.model_helpers import is_overridden
from torch.utils.data import DataLoader, DistributedSampler

from heartnet.audio.stream import Channel
from heartnet.core.cache import Cache
from heartnet.core.errors import DataError, UsageError, unknown_choice
from heartnet.core.files import PathLike, hash_values
from heartnet.core.storage import fingerprint
from heartnet.core.terminal import log
from heartnet.datasets.base import SUBJECTS_LEAK, Dataset, Recording
from heartnet.datasets.copies import NO_MARKS
from heartnet.datasets.examples import Examples, pool_rows
from heartnet.datasets.whole_patients import as_patients, by_patient, patient_of_each
from heartnet.features.base import Features
from heartnet.folds.cohort import Cohort, Fit
from heartnet.folds.extraction import ExtractedFeatures, FeatureExtractor
from heartnet.folds.splits import Grouped, Split, notes_on
from heartnet.lightning.export import as_model
from heartnet.models.chain import Chain
from heartnet.models.pipeline import Member, Pipeline
from heartnet.quality import QualityCheck
from heartnet.segmentation.api import load_segmenter
from heartnet.segmentation.base import Segmenter
from heartnet.selection.balancing import Balancer
from heartnet.selection.base import Reducer
from heartnet.selection.standardise import Standardise
from heartnet.tasks.base import Task
from heartnet.tasks.cases import Cases, Row
from heartnet.trainer.context import Hardware
from heartnet.trainer.datamodule import ExamplesDataModule
from heartnet.trainer.modules.base import require_positive
from heartnet.trainer.rows import rows_of

Part = Literal["train", "val", "test"]
_THRESHOLD = 0.5


@dataclass
class _Parts:
    cohort: Cohort
    outer: Fit
    inner: Fit
    examples: dict[str, Examples]  # reduced, by part


class HeartSoundDataModule(ExamplesDataModule):
    """One cross-validation fold of a heart-sound dataset, in batches `(x, y)` of rows and their targets.

    A row describes one cardiac cycle, window or recording. The test part is the same as in `heartnet train`, and the
    validation part is a fifth of the other subjects, unless the split has its own. Only the training part is balanced
    and used to fit the reducers.

    Args:
        dataset: The recordings, from a reader such as `heartnet.datasets.yaseen.read_yaseen`.
        features: The feature extractor. Waveforms come as (1, samples), and are read from the cache as needed.
        segmenter: The segmenter whose states the features follow. The default is the shipped neural one.
        reduce: A reducer, or several in order, or `[]` for none. The default is `Standardise`, or none for waveforms.
        balance: The balancer, which sets how often each training recording is seen in an epoch. The default is once.
        split: How the recordings are divided. The default is five folds, with each subject in only one.
        fold: The test fold, counted from 0. None keeps no test part, for a final model.
        batch_size: The number of rows in a batch, in each process.
        num_workers: The number of worker processes of each DataLoader.
        steps: The number of batches in an epoch. The default is each row once, or two waveforms from each recording.
        pin_memory: Whether the DataLoaders pin memory. By default they do if the Trainer runs on CUDA.
        quality: The quality check. A recording without heart sounds gives no rows, and is scored as `unsure`.
        seed: The seed of the default split, and of the order of the rows.
        channel: A number from 1, or a signal's name. The default is the one named as heart sound, or the loudest.
        cache: The cache folder. True is the user's default folder, and False keeps everything in memory.
        workers: The number of processes that extract features. By default a large dataset uses every core.
        encoder_device: Where a frozen backbone runs, such as `cuda:1`. The default is CUDA if there is such a device.
        train_share: The share of the fold's training subjects to keep, for a learning curve.
    """

    def __init__(
        self,
        dataset: Dataset,
        features: Features,
        segmenter: Segmenter | None = None,
        reduce: Reducer | Sequence[Reducer] | Mapping[str, Reducer | None] | None = None,
        balance: Balancer | None = None,
        split: Split | None = None,
        fold: int | None = 0,
        batch_size: int = 64,
        num_workers: int = 0,
        *,
        steps: int | None = None,
        pin_memory: bool | None = None,
        quality: QualityCheck | None = None,
        seed: int = 0,
        channel: Channel = None,
        cache: bool | PathLike = True,
        workers: int | None = None,
        encoder_device: str | None = None,
        train_share: float = 1.0,
    ) -> None:
        super().__init__(None, None, batch_size, steps, num_workers, pin_memory)
        require_positive(batch_size=batch_size, steps=1 if steps is None else steps)
        if features.kind == "frames":
            raise UsageError(f"{type(features).__name__} gives a time series, whose frames cannot be shuffled as rows")
        if features.patient_columns is not None:
            dataset = as_patients(dataset, features.patient_columns)
        self.dataset, self.fold, self.seed, self.workers, self.train_share = dataset, fold, seed, workers, train_share
        self.encoder_device = encoder_device or Hardware().device
        self.split = split or Grouped(seed)
        self.quality = quality or QualityCheck(load_segmenter("neural"), heart_only=True)
        self.chain = Chain(reduce=_named_reducers(reduce, features), balance=balance)
        self.chain.reduced_kind(features.kind, dataset.task)  # refuses reducers that do not suit the features
        self.stages = Member(segmenter or load_segmenter("neural"), features, self.chain)
        self.extractor = FeatureExtractor(self.quality, self.stages.segmenter, features, Cache.at(cache), channel)
        self.notes = notes_on(dataset, self.split)
        names = [(recording.name, recording.label, recording.subject) for recording in dataset.recordings]
        self.fingerprint = hash_values(
            [fingerprint(s, source=False) for s in (self.stages, self.split)], names, fold, seed, *{train_share} - {1}
        )

    @property
    def task(self) -> Task:
        """The dataset's task, as fitted on the training part. One of classes is known before any audio is read."""
        return self.dataset.task if self.dataset.task.probabilistic else self.part("train").task

    def prepare_data(self) -> None:
        """Extract the features of every recording, which fills the cache."""
        self._extracted  # noqa: B018 - computed at the first access

    def setup(self, stage: str | None = None) -> None:
        """Make all three parts, whatever the `stage`, and fit the reducers. A second call does nothing."""
        self._parts  # noqa: B018 - computed at the first access
        if stage == "fit" and self.trainer:  # so that `to_pipeline` can tell any module of another fold
            self.trainer.lightning_module.fitted_on = self.fingerprint  # type: ignore[assignment]

    def part(self, name: str) -> Examples:
        """The reduced examples of the part with this `name`: `train`, `val` or `test`."""
        examples = self._parts.examples
        if name not in examples:
            raise unknown_choice("part", name, examples)
        if name == "test" and self.fold is None:
            raise UsageError("fold=None keeps no test part; choose a fold")
        if not examples[name]:
            raise DataError(f"{self.dataset.name}: too few usable subjects for a {name} part")
        return examples[name]

    def test_dataloader(self) -> DataLoader:
        """The test rows, in a fixed order. Under DDP every process gets all of them, so none is repeated or missing."""
        rows = rows_of(self.part("test"))
        return self.loader(rows, DistributedSampler(rows, num_replicas=1, rank=0, shuffle=False))

    def predict_dataloader(self) -> DataLoader:
        """The same rows as `test_dataloader`."""
        return self.test_dataloader()

    def on_before_batch_transfer(self, batch: Any, dataloader_idx: int) -> Any:
        """Lightning's own `predict_step` hands the whole `batch` to `forward`, so it gets `x` alone."""
        if self.trainer and self.trainer.predicting and isinstance(batch, list):
            return batch if is_overridden("predict_step", self.trainer.lightning_module) else batch[0]
        return batch

    def recordings(self, part: Part = "test") -> list[Recording]:
        """The recording behind each row of a `part`, `train` (unshuffled), `val` or `test`; or each patient's first."""
        cohort, data = self._parts.cohort, self.part(part)
        indices = self._parts.inner.train if part == "train" else self._scored(part).test
        indices = indices[(cohort.trainable if part == "train" else cohort.usable)[indices]]
        owners = [own[0] for own in by_patient(data.bags)] if data.patients else data.owners
        return [cohort.recordings[index] for index in indices[owners]]

    def score(self, probabilities: Any, part: Part = "test") -> dict[str, float | None]:
        """Score predictions as `heartnet train` does: by recording or by patient, as the dataset's task says.

        Args:
            probabilities: A (row, class) array for the whole part, in order, such as `torch.cat(trainer.predict(...))`.
            part: `test`, or `val` for choosing hyperparameters.

        Returns:
            `accuracy`, `macc`, `sensitivity`, `specificity`, `auc` and the others, by name. A recording that gave no
            rows counts as `unsure`.
        """
        task, bags = self.dataset.task, self.part(part).bags
        patients = by_patient(bags) if self.part(part).patients else []
        stated = torch.as_tensor(probabilities).detach().cpu().double().numpy()
        expected = len(patients) or sum(map(len, bags)), len(self.classes)
        if stated.shape != expected:
            raise UsageError(f"the {part} part needs probabilities of the shape {expected}, not {stated.shape}")
        sums_to_one = not task.exclusive or np.allclose(stated.sum(axis=1), 1, atol=0.02)
        if task.probabilistic and not (sums_to_one and ((stated >= 0) & (stated <= 1)).all()):
            raise UsageError("score takes probabilities, and not logits; apply a softmax, or a sigmoid if multi-label")
        rows = self._predictions(part, stated[patient_of_each(patients)] if patients else pool_rows(stated, bags))
        return Cases.scored(rows, task, [_THRESHOLD]).values()

    def to_pipeline(self, module: lightning.LightningModule) -> Pipeline:
        """Export a pipeline from audio to prediction, which you can `save` and use with `heartnet predict --model`.

        Args:
            module: Any LightningModule that was trained on this DataModule. Its current weights are used.
        """
        if getattr(module, "fitted_on", "") not in ("", self.fingerprint):
            raise UsageError("the module was trained on other data, settings or another fold than this DataModule has")
        parts = self._parts
        validation = parts.examples["val"]
        model = as_model(module, validation or parts.examples["train"])
        held_out = self._predictions("val", model.predict(validation.bags)) if validation else []
        member = replace(self.stages, model=replace(deepcopy(self.chain), model=model))
        return parts.cohort.pipeline(member, self.quality, parts.outer.train, held_out)

    @cached_property
    def _extracted(self) -> list[ExtractedFeatures]:
        return self.extractor.extract_all(self.dataset.recordings, self.workers, self.encoder_device)

    @cached_property
    def _parts(self) -> _Parts:
        cohort = Cohort(
            self.dataset, self._extracted, self.split, self.seed, NO_MARKS, self.stages.features, self.train_share
        )
        folds = cohort.folds()
        if self.fold is not None and self.fold not in range(len(folds)):
            raise unknown_choice("fold", self.fold, range(len(folds)))
        for note in self.notes + cohort.notes() + [SUBJECTS_LEAK] * cohort.subjects_leak():
            log.warning("%s", note)
        outer = cohort.final() if self.fold is None else folds[self.fold]
        inner = cohort.inner(outer)
        examples = {"train": self.chain.fit_reducers(cohort.examples(outer.name, inner.train))}
        for part, fit in (("val", inner), ("test", outer)):
            unreduced = cohort.usable_examples(outer.name, fit.test, examples["train"])
            examples[part] = replace(unreduced, bags=self.chain.reduced(unreduced.bags))
        return _Parts(cohort, outer, inner, examples)

    def _scored(self, part: Part) -> Fit:
        if part == "train":
            raise unknown_choice("part to score", part, ("val", "test"))
        return self._parts.inner if part == "val" else self._parts.outer

    def _predictions(self, part: Part, by_recording: np.ndarray) -> list[Row]:
        fit = replace(self._scored(part), fold=0)
        return self._parts.cohort.predictions(fit, by_recording, _THRESHOLD, self.quality)


def _named_reducers(reduce: Any, features: Features) -> dict[str, Reducer | None]:
    """Name the reducers and copy them, so that the DataModules of other folds may be given the same ones."""
    if reduce is None:
        reduce = [] if features.kind == "waveforms" else Standardise()
    if isinstance(reduce, Mapping):
        return deepcopy(dict(reduce))
    steps = reduce if isinstance(reduce, Sequence) else [reduce]
    return {f"step_{number}": deepcopy(step) for number, step in enumerate(steps)}
