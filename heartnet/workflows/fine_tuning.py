"""Fine-tuning: adapt a trained network to other classes or to another stethoscope."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from heartnet.core.errors import UsageError
from heartnet.core.sampling import member_seed
from heartnet.core.stage import Stage, added, setting
from heartnet.core.storage import fingerprint
from heartnet.datasets.base import Task
from heartnet.datasets.examples import Examples
from heartnet.features.base import Features, Kind
from heartnet.models.adapter import Adapter
from heartnet.models.average import Average
from heartnet.models.base import Model
from heartnet.models.calibrated import Calibrated
from heartnet.models.chain import Chain
from heartnet.models.cnn import Cnn
from heartnet.models.dense import DenseModel
from heartnet.models.hierarchy import ROOT, Hierarchy
from heartnet.models.mlp import Mlp
from heartnet.models.network import Network
from heartnet.models.optimisers import Job
from heartnet.models.trees import Trees
from heartnet.murmurs.detector import MurmurDetector
from heartnet.murmurs.tuned import TunedMurmur, with_classes
from heartnet.networks.member_networks import Start
from heartnet.selection.beat_statistics import BeatStatistics
from heartnet.trainer.context import Context, Learning

_EPOCHS, _FEWEST_STEPS, _STEPS_BY_ROOT = 5, 100, 14
_EPOCHS_AFTER_PRETRAINING = 20
_SHARE_OF_OWN_RATE = 0.4
_ENOUGH_SUBJECTS, _LEAST_RATE = 50, 0.2  # at the full learning rate, fewer subjects would be memorised
_SCHEDULE = ("epochs", "steps", "batch_size", "learning_rate")


@dataclass
class Origin(Stage):
    """The pretrained model that fine-tuning starts from.

    Args:
        chain: One trained network, with the reducers that were fitted for it.
        features: The feature extractor that the network was trained with.
        classes: The class names of the network's outputs.
        trained_on: The marks of the network's training audio.
    """

    chain: Chain
    features: Features
    classes: list[str]
    trained_on: np.ndarray


def first_network(model: Model) -> Chain | None:
    """The first network within a trained `model` that can be trained further, with the reducers before it."""
    match model:
        case MurmurDetector() | TunedMurmur() | Cnn() | Adapter() | DenseModel():
            return Chain(model=model)
        case Calibrated():
            return first_network(model.copies[0])
        case Average():
            return next(filter(None, map(first_network, model.parts.values())), None)
        case Hierarchy() if isinstance(root := model.fitted_nodes.get(ROOT), DenseModel):
            return Chain(model=root)
        case Chain() if inner := first_network(model.model):
            reducers = [*model.reducers, *inner.reducers]
            return Chain(model=inner.model, reduce={str(place): each for place, each in enumerate(reducers)})
    return None


@dataclass
class FineTuning(Model):
    """Fine-tunes every layer of a pretrained network. The result is an ordinary model, independent of the original.

    All classes have the same weight, and a subject's weight is the square root of its number of recordings.

    Args:
        origin: The pretrained model.
        epochs: The number of epochs. The default is 5, or 20 after pretraining without labels, which also keeps its
            learning rate. A fully connected network keeps its own.
        steps: The number of batches in an epoch. The default grows with the number of recordings.
        batch_size: The number of examples in a batch. The default is the pretrained model's.
        learning_rate: The default is 0.4 times the pretrained model's learning rate, and less with fewer than 50
            subjects. A fully connected network keeps its own.
        networks: How many of the murmur model's networks are fine-tuned and averaged.
        forest: The weight of a forest on the beats' contrasts and rhythm, which is averaged with the murmur networks.
            0 leaves the forest out.
        from_scratch: Forget the pretrained weights, and keep all else: the control that shows whether they help.
    """

    accepts: ClassVar[tuple[Kind, ...]] = ("vectors", "maps", "frames", "waveforms")
    multilabel: ClassVar[bool] = True
    any_task: ClassVar[bool] = True  # `check_features` asks the start
    origin: Origin = field(kw_only=True)
    epochs: int | None = setting(None, 1, 1e5)
    steps: int | None = setting(None, 1, 1e6)
    batch_size: int | None = setting(None, 2, 1e5)
    learning_rate: float | None = setting(None, 0, 1)
    networks: int = setting(1, 1, 100)
    forest: float = setting(0.5, 0, 100)
    from_scratch: bool = added(False)

    @property
    def learning(self) -> Learning:
        return self.origin.chain.model.learning

    @property
    def seen_before(self) -> np.ndarray:
        return self.origin.trained_on

    @property
    def needs_validation(self) -> bool:
        return type(self.origin.chain.model) is Adapter and self.origin.chain.model.needs_validation

    @property
    def _chosen(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _SCHEDULE if getattr(self, name) is not None}

    def check_features(self, features: Features, task: Task) -> None:
        start = self.origin.chain.model
        if fingerprint(features, source=False) != fingerprint(self.origin.features, source=False):
            raise UsageError("a network is tuned on the features that it was trained on; leave out features")
        if isinstance(start, DenseModel | Adapter):  # the base's check: a class tree is not carried over
            Model.check(start, "vectors" if self.origin.chain.reduce else features.kind, task)
        if isinstance(start, Adapter):
            start.trained  # noqa: B018 - refuses a network whose code has changed
        elif self.from_scratch or not (task.probabilistic or (isinstance(start, Cnn) and task.plain)):
            raise UsageError(
                "that needs a start which was trained with experiment=network, module, patient or pretrain"
            )
        settings = start.optimiser if isinstance(start, DenseModel) else start
        for name in self._chosen.keys() - vars(settings).keys():
            raise UsageError(f"the start is trained by {type(settings).__name__}; leave out model.{name}")

    def fit_all(self, sets: Sequence[Examples], context: Context) -> list[Model]:  # type: ignore[override]
        chain = self.origin.chain
        weighted = (replace(data, repeats=_draw_weights(data)) for data in sets)
        tuned = [self._tuned(data.transformed(lambda rows: chain.reduced([rows])[0]), context) for data in weighted]
        return [Chain(model=model, reduce=chain.reduce) if chain.reduce else model for model in tuned]

    def _tuned(self, data: Examples, context: Context) -> Model:
        start, same_classes = self.origin.chain.model, self.origin.classes == data.task.classes
        if isinstance(start, DenseModel):
            return self._tuned_dense(start, same_classes, data, context)
        if isinstance(start, Cnn | Adapter):
            usual = start.with_default_training() if isinstance(start, Network) else start
            model = replace(usual, **self._schedule(usual, data))
            dropped = [] if same_classes else start.last_layer()
            if isinstance(start, Adapter) and start.patients != data.patients:  # other locations, or other metadata
                dropped += start.weights_of_patients()
            dropped = list(start.weights) if self.from_scratch else dropped
            model.fit(data, context, {name: each for name, each in start.weights.items() if name not in dropped})
            return model
        assert isinstance(start, MurmurDetector | TunedMurmur)
        return self._tuned_murmur(start, same_classes and isinstance(start, TunedMurmur), data, context)

    def _schedule(self, start: Cnn | Adapter | MurmurDetector | TunedMurmur, data: Examples) -> dict[str, Any]:
        if isinstance(start, Adapter) and not start.task.labelled:  # it has yet to learn any class
            return {"epochs": _EPOCHS_AFTER_PRETRAINING, "steps": None} | self._chosen
        steps = max(_FEWEST_STEPS, _STEPS_BY_ROOT * np.sqrt(len(data)))
        caution = float(np.clip(len(set(data.subjects)) / _ENOUGH_SUBJECTS, _LEAST_RATE, 1))
        own = MurmurDetector() if isinstance(start, TunedMurmur) else start  # or repeated tuning would shrink the rate
        suited: dict[str, Any] = {
            "epochs": _EPOCHS,
            "steps": round(steps / _EPOCHS),
            "batch_size": start.batch_size,
        }
        if hasattr(own, "learning_rate"):  # a user's module keeps its own optimiser
            suited["learning_rate"] = _SHARE_OF_OWN_RATE * own.learning_rate * caution
        return suited | self._chosen

    def _tuned_murmur(
        self, start: MurmurDetector | TunedMurmur, keep_head: bool, data: Examples, context: Context
    ) -> Model:
        starts = [each if keep_head else with_classes(each, data) for each in start.networks[: self.networks]]
        networks = TunedMurmur(**self._schedule(start, data))
        networks.fit_from(starts, data, context)
        if not self.forest:
            return networks
        forest = Chain(model=Trees(trees=150), reduce={"statistics": BeatStatistics()})
        [forest] = forest.fit_all([data.part("forest")], context)
        return Average(models={"networks": networks, "forest": forest}, weights={"forest": self.forest})

    def _tuned_dense(self, start: DenseModel, same_classes: bool, data: Examples, context: Context) -> Model:
        """A DropConnect network saves its expected weights, so every dense model can be tuned as a plain `Mlp`."""
        model = Mlp(
            optimiser=replace(start.optimiser, **self._chosen),
            members=len(start.networks),
            hidden=[layer.shape[1] for layer in start.networks[0][:-1]],
            activation=start.layout.activation,
            output=start.layout.output,
        )
        starts = []
        for member, layers in enumerate(start.networks):
            new = Start.drawn([len(layers[-1]) - 1, len(data.task.classes)], member_seed(data.seed, member))
            kept = same_classes and start.layout.tree is None and layers[-1].shape == new.layers[0].shape
            starts.append(Start(layers if kept else layers[:-1] + new.layers, new.seed))
        return model.from_weights(model.optimiser.train([Job(data, starts)], model.layout, context)[0])


def _draw_weights(data: Examples) -> np.ndarray:
    weights = data.repeats / np.sqrt(np.bincount(data.subjects)[data.subjects])
    if data.task.exclusive or not data.task.plain:  # otherwise a rare combination would count for too much
        weights /= np.bincount(data.labels, weights)[data.labels]
    return weights / weights.mean()
