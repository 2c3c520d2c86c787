"""The base of every kind of target. A kind fills in the methods that raise, and may improve on the others."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any, ClassVar, Literal, Self

import numpy as np

from heartnet.core.errors import UsageError
from heartnet.core.stage import Stage, added
from heartnet.tasks.cases import UNSURE, Cases, Row, Scores

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from torch import Tensor

UNKNOWN = "unknown"  # the class of patients whom the annotators could not judge
UNLABELLED = -1  # a class index that the loss ignores, such as that of a frame without a state
Pooling = Literal["mean", "most_abnormal", "odds"]
Plots = dict[str, Callable[["Axes"], object]]  # by title


@dataclass
class Task(Stage):
    """What is predicted, and how it is learned and scored. `Task(...)` itself gives `Classes` or `MultiLabel`.

    Args:
        classes: The names of a model's outputs, with the healthy class first.
        normal: The healthy class, if there is one.
        multilabel: Whether several labels can apply to one recording.
        by_patient: Whether scores are computed over patients rather than recordings.
        pooling: How the predictions for a patient's recordings are combined. `odds` is as in `analyse --together`.
        class_weights: The weight of each class in the weighted accuracy, for tasks that have that score.
        target: The column that is predicted, if the key `targets` has named it. Otherwise that is the label.
    """

    exclusive: ClassVar[bool] = False  # a recording has exactly one class, as most models require
    probabilistic: ClassVar[bool] = False  # targets are 0 or 1, and outputs are their probabilities
    plain: ClassVar[bool] = True  # every recording has every target, so a model may learn from their array
    labelled: ClassVar[bool] = True  # if not, a batch has pairs of windows, and `y` numbers their recordings
    kind: ClassVar[str] = "class"  # as the key `targets` calls it
    baseline_name: ClassVar[str] = "source alone"
    unbounded: ClassVar[tuple[str, ...]] = ()  # the scores that `answers` cannot widen, as they are not from 0 to 1
    classes: list[str] = field(default_factory=list)
    normal: str | None = None
    multilabel: bool = False
    by_patient: bool = False
    pooling: Pooling = field(default="mean", compare=False)  # a part of the method, and not of the question
    class_weights: dict[str, float] = field(default_factory=dict)
    target: str = added("")

    def __new__(cls, classes: Any = (), normal: Any = None, multilabel: bool = False, *_: Any, **__: Any) -> "Task":
        from heartnet.tasks.classes import Classes
        from heartnet.tasks.multilabel import MultiLabel

        return super().__new__((MultiLabel if multilabel else Classes) if cls is Task else cls)

    def __post_init__(self) -> None:
        self.classes = list(self.classes)
        super().__post_init__()

    @property
    def further_kind(self) -> Self | None:
        """What a saved model or run holds beyond the flag `multilabel`: the task itself, if that cannot tell it."""
        return None if type(self) is type(Task(multilabel=self.multilabel)) and not self.target else self

    @property
    def common_fields(self) -> dict[str, Any]:
        """The arguments that describe a task of no `further_kind`."""
        return {item.name: getattr(self, item.name) for item in fields(Task) if "added" not in item.metadata}

    @property
    def headline(self) -> str:
        """The name of the main one of the `scores`. Higher must be better, as sweeps rank by it."""
        raise NotImplementedError

    @property
    def sick(self) -> list[str]:
        """The classes that are neither healthy nor `unknown`. Without a healthy class, none is known to be sick."""
        others = [name for name in self.classes if name != self.normal and name.casefold() != UNKNOWN]
        return others if self.normal in self.classes else []

    @property
    def binary(self) -> bool:
        """Whether the task has two exclusive classes. A threshold then applies to the second one's probability."""
        return self.exclusive and len(self.classes) == 2

    @property
    def positive(self) -> int | None:
        """The index of the sick class, in a task of a healthy class and a sick one."""
        return self.classes.index(self.sick[0]) if self.binary and self.sick else None

    def require_one_finding(self, who: str) -> None:
        """Require a healthy class, one other, and optionally `unknown`. The error names `who` as needing them."""
        shaped = self.classes[:1] == [self.normal] and self.classes[2:] in ([], [UNKNOWN])
        if not self.exclusive or not shaped or self.classes[1:2] == [UNKNOWN]:
            raise UsageError(
                f"{who} needs a healthy class and one other, and takes '{UNKNOWN}' as a third; "
                f"the data has {', '.join(self.classes)}. Choose classes=[...], data.task or data.normal"
            )

    # Named targets

    @property
    def named(self) -> dict[str, "Task"]:
        """The task of each target that the key `targets` has named."""
        return {self.target: self} if self.target else {}

    @property
    def output_names(self) -> list[str]:
        """The heading of each of a model's outputs in a table."""
        prefix = "_".join(filter(None, ["p", self.target])) if self.probabilistic else "output"
        return [f"{prefix}_{name}" for name in self.classes]

    @property
    def listed(self) -> dict[str, str]:
        """The `output_names` of the classes that a prediction lists. A named number is its own answer."""
        numbers = [name for name, part in self.named.items() if not part.probabilistic]
        return {name: heading for name, heading in zip(self.classes, self.output_names) if name not in numbers}

    def cells(self, label: str) -> dict[str, str]:
        """The label of each of the `named` targets that a `label` knows."""
        return {} if label == UNSURE else dict.fromkeys(self.named, label)

    def label_of(self, cells: Mapping[str, str]) -> str:
        """The inverse of `cells`."""
        return cells[self.target]

    def value(self, label: str) -> str | float:
        """A `label` as JSON gives it."""
        return label

    def shown(self, label: str) -> str:
        """A `label` for a reader, with the names of its targets."""
        values = {name: self.named[name].value(cell) for name, cell in self.cells(label).items()}
        return (
            ", ".join(f"{name} {value:{'.4g' * isinstance(value, float)}}" for name, value in values.items()) or label
        )

    # From labels to targets

    def read(self, labels: Sequence[str], given: "Task") -> Self:
        """This task for a dataset with these `labels`, in place of the one `given` by its reader."""
        return replace(self, by_patient=given.by_patient, pooling=given.pooling)

    def keeping(self, labels: Sequence[str]) -> Self:
        """This task for only the recordings with these `labels`."""
        return self

    def matched(self, labels: set[str], given: "Task") -> dict[str, str]:
        """Translate the `labels` of the task `given` into this one's, to evaluate a model. Raises if it cannot."""
        return {label: label for label in labels}

    def targets(self, labels: list[str]) -> np.ndarray:
        """Encode `labels` as a float array of (recording, class)."""
        raise NotImplementedError

    def members(self, targets: np.ndarray) -> dict[str, np.ndarray]:
        """Which rows of `targets` have each class or number. Training needs some of each."""
        return dict(zip(self.classes, targets.T != 0))

    def indices(self, targets: np.ndarray) -> np.ndarray:
        """A number for each row of `targets`, by which training is balanced and folds are stratified."""
        return np.zeros(len(targets), int)

    def strata(self, labels: list[str]) -> np.ndarray:
        """As `indices`, for `labels`, and in any values that sort."""
        return self.indices(self.targets(labels))

    # Learning

    def fitted(self, targets: np.ndarray) -> Self:
        """This task with whatever it learns from a training fold's `targets`, such as their scale."""
        return self

    def batch_targets(self, targets: np.ndarray) -> Any:
        """The `y` of a batch with these `targets`: an array, or a dictionary of them."""
        return targets

    def loss(self, logits: "Tensor", y: "Tensor", **settings: Any) -> "Tensor":
        """A batch's mean loss. It may ignore the `settings`: a label `smoothing`, and each output's `weights`."""
        raise NotImplementedError

    def correct(self, logits: "Tensor", y: "Tensor") -> "Tensor | None":
        """Which predictions of a batch are right, and NaN for those without a label. None logs no accuracy."""
        return None

    # From outputs to an answer

    def probabilities(self, logits: np.ndarray) -> np.ndarray:
        """A model's outputs, for its network's (..., class) `logits`. They are averaged over rows and members."""
        return logits

    def decide(self, probabilities: np.ndarray, threshold: float = 0.5) -> str:
        """The label for one recording's `probabilities`. Only some kinds use the `threshold`."""
        raise NotImplementedError

    def votes(self, probabilities: np.ndarray, thresholds: np.ndarray) -> np.ndarray:
        """Which classes each member votes for, given (member, ..., class) `probabilities` and their `thresholds`."""
        raise UsageError(f"the members of an ensemble cannot vote in the task {type(self).__name__}; use their mean")

    def margin(self, probabilities: np.ndarray, threshold: float) -> float:
        """How far one recording's `probabilities` are from giving another label at this `threshold`, from 0 to 1."""
        return 1.0

    def pooled(self, rows: Sequence[Row], threshold: float) -> Row:
        """One row for a person's `rows`, decided at this `threshold`."""
        stated = np.array([row.probabilities for row in rows if row.sure])
        if not len(stated):
            return rows[0]
        whole = stated.mean(axis=0)
        if self.pooling == "most_abnormal" and self.sick:  # a murmur need only be audible at one place on the chest
            whole = stated[stated[:, self.classes.index(str(self.normal))].argmin()]
        return replace(rows[0], probabilities=whole, predicted=self.decide(whole, threshold))

    # Scores

    def scores(self, cases: Cases, weights: np.ndarray) -> Scores:
        """Every score of `cases`, with one value for each draw of the (draw, case) `weights`."""
        raise NotImplementedError

    def baseline(self, cases: Cases) -> dict[str, float | None]:
        """The scores of `cases` under a rule that knows nothing but each one's source."""
        means = cases.source_means(cases.truth)
        return replace(cases, chosen=means, probabilities=means, sure=np.ones_like(cases.sure)).values()

    def alone(self, cases: Cases) -> dict[str, Cases]:
        """The `cases` of each target, by its name, if there are several."""
        return {}

    def errors(self, cases: Cases) -> np.ndarray:
        """How wrong each of the `cases` is, by which the report chooses the worst. One that is right has 0."""
        return np.abs(cases.truth - cases.probabilities).sum(axis=1) * ~cases.correct

    def per_class(self, cases: Cases, weights: np.ndarray) -> Scores:
        """Any scores of each class alone, as (draw, class), for `cases` with these `weights`."""
        return {}

    def confusion(self, cases: Cases) -> tuple[list[str], np.ndarray] | None:
        """The column names and the counts of a table of `cases` with a row for each class, if there is one."""
        return None

    def answers(self, truth: np.ndarray) -> list[np.ndarray]:
        """The best and worst answers to each row of `truth`, by which intervals allow for outcomes not yet seen."""
        return []

    def plots(self, cases: Cases) -> Plots:
        """The report's plots of `cases`, as functions that draw on a matplotlib `Axes`."""
        return {}

    def describe(self) -> str:
        """What a reader of the scores must know about how they treat the classes."""
        return ""
