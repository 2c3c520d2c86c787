"""Several targets at once, each of its own kind, and each scored alone."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from heartnet.core.errors import UsageError
from heartnet.tasks.base import UNLABELLED, Task
from heartnet.tasks.cases import UNSURE, Cases, Row, Scores, mean_defined

if TYPE_CHECKING:
    from torch import Tensor


@dataclass
class Several(Task):
    """A label is a JSON object of the targets that are known. Takes the arguments of `Task`, and this one:

    Args:
        parts: The task of each target. A model's outputs are theirs, side by side, and NaN marks a missing target.
    """

    plain: ClassVar[bool] = False
    baseline_name: ClassVar[str] = "baseline"
    parts: list[Task] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.classes = [
            f"{part.target}_{name}" if part.probabilistic else name for part in self.parts for name in part.classes
        ]
        super().__post_init__()
        if len(set(self.classes)) < len(self.classes):
            raise UsageError(f"the targets' outputs need different names, but they are {', '.join(self.classes)}")

    @property
    def headline(self) -> str:
        return "mean_score"

    @property
    def named(self) -> dict[str, Task]:
        return {part.target: part for part in self.parts}

    @property
    def output_names(self) -> list[str]:
        return [name for part in self.parts for name in part.output_names]

    def cells(self, label: str) -> dict[str, str]:
        return {} if label == UNSURE else json.loads(label)

    def label_of(self, cells: Mapping[str, str]) -> str:
        return json.dumps({name: cells[name] for name in self.named if cells.get(name)}, ensure_ascii=False)

    def matched(self, labels: set[str], given: Task) -> dict[str, str]:
        if given.named.keys() != self.named.keys():
            raise UsageError(f"the model's targets are {', '.join(self.named)}; leave out targets, to score those")
        cells = {label: given.cells(label) for label in labels}
        known = {
            name: part.matched({each[name] for each in cells.values() if name in each}, given.named[name])
            for name, part in self.named.items()
        }
        return {label: self.label_of({name: known[name][own[name]] for name in own}) for label, own in cells.items()}

    def targets(self, labels: list[str]) -> np.ndarray:
        targets, cells = np.full((len(labels), len(self.classes)), np.nan), list(map(self.cells, labels))
        for part, own in self._columns():
            known = [index for index, each in enumerate(cells) if part.target in each]
            targets[known, own] = part.targets([cells[index][part.target] for index in known])
        return targets

    def members(self, targets: np.ndarray) -> dict[str, np.ndarray]:
        masks = [mask & known for part, own, known in self._known(targets) for mask in part.members(own).values()]
        return dict(zip(self.classes, masks))

    def indices(self, targets: np.ndarray) -> np.ndarray:
        """The classes of the first target that has any. Balancing every combination would overweight the rare ones."""
        for part, own, known in self._known(targets):
            if part.exclusive and known.any():
                return np.where(known, part.indices(own), own[known].sum(axis=0).argmax())
        return super().indices(targets)

    def strata(self, labels: list[str]) -> np.ndarray:
        strata, cells = np.full((len(labels), len(self.parts)), "", object), list(map(self.cells, labels))
        for column, (part, _, known) in enumerate(self._known(self.targets(labels))):
            if known.any():
                strata[known, column] = part.strata([each[part.target] for each in cells if part.target in each])
        return np.array(list(map(str, strata.tolist())))

    def fitted(self, targets: np.ndarray) -> Self:
        parts = [part.fitted(own[known]) if known.any() else part for part, own, known in self._known(targets)]
        return replace(self, parts=parts)

    def batch_targets(self, targets: np.ndarray) -> dict[str, np.ndarray]:
        """An unknown class is `UNLABELLED`, and an unknown number is NaN."""
        batch = {part.target: (part.batch_targets(own), known) for part, own, known in self._known(targets)}
        return {
            name: np.where(known, y, UNLABELLED) if y.dtype.kind == "i" else y for name, (y, known) in batch.items()
        }

    def loss(self, logits: "Tensor", y: Any, **settings: Any) -> "Tensor":
        """The mean of the targets' losses. One that no row of the batch has counts as 0."""
        import torch

        losses = []
        for part, own in self._columns():
            loss, labels = part.loss(logits[:, own], y[part.target], **settings), y[part.target]
            losses.append(loss if labels.is_floating_point() else torch.where((labels != UNLABELLED).any(), loss, 0))
        return torch.stack(losses).mean()

    def probabilities(self, logits: np.ndarray) -> np.ndarray:
        return np.concatenate([part.probabilities(logits[..., own]) for part, own in self._columns()], axis=-1)

    def decide(self, probabilities: np.ndarray, threshold: float = 0.5) -> str:
        return self.label_of({part.target: part.decide(probabilities[own], threshold) for part, own in self._columns()})

    def pooled(self, rows: Sequence[Row], threshold: float) -> Row:
        sure = [row for row in rows if row.sure]
        if not sure:
            return rows[0]
        pooled = []
        for part, own in self._columns():
            alone = [replace(row, probabilities=row.probabilities[own]) for row in sure]
            pooled.append(replace(part, pooling=self.pooling).pooled(alone, threshold).probabilities)
        whole = np.concatenate(pooled)
        return replace(rows[0], probabilities=whole, predicted=self.decide(whole, threshold))

    def alone(self, cases: Cases) -> dict[str, Cases]:
        return {part.target: own for part, own, _ in self._cases(cases)}

    def scores(self, cases: Cases, weights: np.ndarray) -> Scores:
        """Each target's main score, and their mean."""
        scores = {
            f"{part.target}/{part.headline}": own.scores(weights[:, known])[part.headline]
            for part, own, known in self._cases(cases)
        }
        return {self.headline: mean_defined(np.column_stack(list(scores.values()))), **scores}

    def baseline(self, cases: Cases) -> dict[str, float | None]:
        scores = {
            f"{part.target}/{part.headline}": part.baseline(own)[part.headline] for part, own, _ in self._cases(cases)
        }
        defined = [score for score in scores.values() if score is not None]
        return {self.headline: float(np.mean(defined)) if defined else None, **scores}

    def errors(self, cases: Cases) -> np.ndarray:
        """The mean of the targets' errors, each relative to its largest."""
        errors = np.zeros(len(cases.sure))
        for part, own, known in self._cases(cases):
            wrong = part.errors(own)
            errors[known] += wrong / (wrong.max() or 1)
        return errors / len(self.parts)

    def describe(self) -> str:
        return "Each target is scored alone, on the cases that have it. The mean score is that of their main scores."

    def _columns(self) -> Iterator[tuple[Task, slice]]:
        start = 0
        for part in self.parts:
            yield part, slice(start, start := start + len(part.classes))

    def _known(self, targets: np.ndarray) -> Iterator[tuple[Task, np.ndarray, np.ndarray]]:
        """Each part, its columns of `targets`, and which rows have them."""
        return ((part, targets[:, own], ~np.isnan(targets[:, own.start])) for part, own in self._columns())

    def _cases(self, cases: Cases) -> Iterator[tuple[Task, Cases, np.ndarray]]:
        """Each part that any of the `cases` has, those cases in its terms, and which they are."""
        for part, own in self._columns():
            if (known := ~np.isnan(cases.truth[:, own.start])).any():
                yield part, cases.subset(known).of_outputs(replace(part, by_patient=self.by_patient), own), known
