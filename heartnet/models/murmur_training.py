"""Training one of a `MurmurDetector`'s networks. It is kept apart so that answering needs no torch."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from heartnet.datasets.examples import Examples
from heartnet.modules.network import NetworkModule
from heartnet.murmurs import labels
from heartnet.murmurs.lessons import Heart, Lessons
from heartnet.murmurs.picture import picture_of
from heartnet.murmurs.simulated import simulated_hearts
from heartnet.networks.murmur_network import MurmurNetwork
from heartnet.networks.weights import seeded
from heartnet.segmentation.network import Weights
from heartnet.trainer.batches import RecordingDataModule
from heartnet.trainer.context import Context
from heartnet.trainer.fit import EVERY_MEMBER, run_trainer

if TYPE_CHECKING:
    from heartnet.models.murmur_detector import MurmurDetector

SIMULATED = "simulated"
_SHARE_OF_KIND = np.array([1.0, 0.55, 0.09])  # within a source: without the finding, with it, and not known


def train_network(model: "MurmurDetector", stem_layers: int, data: Examples, context: Context) -> Weights:
    """A network with so many `stem_layers`, trained on `data` as the `model` is set up."""
    targets, simulated = model.targets(data), simulated_hearts(model.simulated)
    hearts = [*map(Heart, data.bags, targets), *simulated]
    weights = draw_weights(data, model.truth(targets), model.shares)
    weights = np.r_[weights, [model.shares.get(SIMULATED, 1.0) / len(simulated) for _ in simulated]]
    lessons = Lessons(hearts, len(data), model.spliced, model.microphones)
    watched = zip(data.validation.bags, model.targets(data.validation)) if data.validation else ()
    validation = [(picture_of(rows), known) for rows, known in watched]
    batches = RecordingDataModule(lessons, weights, model.batch_size, model.steps, data.seed, validation)
    with seeded(data.seed):
        network = MurmurNetwork(model.channels, stem_layers)
    module = NetworkModule(
        network,
        learning_rate=model.learning_rate,
        weight_decay=model.weight_decay,
        augment=False,
        multilabel=True,
        label_weights=labels.loss_weights(model.learns_abnormal).tolist(),
        optimiser="muon",
    )
    run_trainer(module, batches, model.epochs, {data.name: EVERY_MEMBER}, context)
    return network.export()


def draw_weights(data: Examples, truth: np.ndarray, shares: Mapping[str, float]) -> np.ndarray:
    """Every source gets its share, and the same mixture of findings, so that the stethoscope is no clue."""
    kinds = np.nan_to_num(truth, nan=2).astype(int)
    weights = np.zeros(len(data))
    for source in np.unique(data.sources):
        here = data.sources == source
        weights[here] = _SHARE_OF_KIND[kinds[here]] / np.bincount(kinds[here])[kinds[here]] * data.repeats[here]
        weights[here] *= shares.get(source, 1.0) / max(weights[here].sum(), 1e-12)
    return weights
