"""The features and the model of `experiment=backbone`, which both depend on whether the encoder is frozen."""

from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar, Literal

from heartnet.backbones.classifiers import BackboneNetwork, LayerHead
from heartnet.backbones.embeddings import Embeddings, WindowsWithStates
from heartnet.backbones.encoder import Presentation
from heartnet.backbones.hub import Checkpoint
from heartnet.backbones.loading import load_encoder, trial_layers
from heartnet.core.errors import UsageError
from heartnet.core.stage import setting
from heartnet.datasets.base import Task
from heartnet.datasets.examples import Examples
from heartnet.features.base import Features, Kind
from heartnet.models.base import report_curve, softmax
from heartnet.models.network import Network
from heartnet.networks.blueprint import Blueprint
from heartnet.trainer.context import Context

_LAYER_WEIGHTS = "Weight of each layer"
_SMOOTHING = 0.2  # thousands of features separate any training set, and plain cross-entropy then overfits


@dataclass
class BackboneClassifier(Network):
    """Trains a `LayerHead` on `Embeddings`, or fine-tunes a `BackboneNetwork` on `WindowsWithStates`.

    Takes the arguments of `Network`, and this one:

    Args:
        encoder_rate: The encoder's learning rate, as a share of the head's.
    """

    accepts: ClassVar[tuple[Kind, ...]] = ("vectors", "waveforms")
    encoder_rate: float = setting(0.02, 0, 1)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.frozen:  # a saved model's backbone must be found before any audio is read
            given = self.network.arguments
            shown = Presentation(given["seconds"], given["speed"], given["bands"])
            load_encoder(Checkpoint.find(given["name"], given["revision"]), shown)

    @property
    def frozen(self) -> bool:
        return self.network.factory is LayerHead

    def check_features(self, features: Features, task: Task) -> None:
        if not isinstance(features, Embeddings if self.frozen else WindowsWithStates):
            raise UsageError("model=backbone needs features=backbone")
        super().check_features(features, task)

    def module_arguments(self) -> dict[str, Any]:
        own = {"augment": False} if self.frozen else {"rate_factors": {"encoder": self.encoder_rate}}
        return super().module_arguments() | own

    def fit(self, data: Examples, context: Context, start: dict[str, Any] | None = None) -> None:
        super().fit(data, context, start)
        shares = softmax(self.weights["layer_logits" if self.frozen else "head.layer_logits"]).tolist()
        self.findings = {_LAYER_WEIGHTS: report_curve(range(len(shares)), shares, "layer (0 is the input)", "weight")}


def backbone_features(
    name: str, revision: str | None, trainable: int | Literal["all"], presentation: Presentation, max_rows: int
) -> Features:
    """The `Embeddings` of a frozen backbone, or else the windows that it is fine-tuned on.

    Args:
        name: A model of `transformers`, as a hub id or a folder.
        revision: A branch, tag or commit on the hub; by default main.
        trainable: How many of the encoder's last blocks learn, or `all`.
        presentation: How the sound is presented to the encoder.
        max_rows: The maximum number of windows of a recording.
    """
    if trainable:
        return WindowsWithStates(presentation.seconds, max_rows)
    checkpoint = Checkpoint.find(name, revision)
    return Embeddings(checkpoint.name, checkpoint.revision, presentation, max_rows)


def backbone_model(
    name: str,
    revision: str | None,
    trainable: int | Literal["all"],
    presentation: Presentation,
    dropout: float,
    label_smoothing: float | None,
    **training: Any,
) -> BackboneClassifier:
    """The model for `backbone_features` with the same `name`, `revision`, `trainable` and `presentation`.

    `dropout` is the head's, and `training` holds the arguments of `BackboneClassifier`. A `label_smoothing` of None
    means 0.2 with the default loss, and none with another.
    """
    checkpoint = Checkpoint.find(name, revision)
    if trainable:
        arguments = asdict(checkpoint) | asdict(presentation) | {"trainable": trainable, "dropout": dropout}
        network = Blueprint.of(BackboneNetwork, arguments)
    else:
        widths = [len(layer) for layer in trial_layers(load_encoder(checkpoint, presentation), presentation)]
        network = Blueprint.of(LayerHead, {"widths": widths, "dropout": dropout})
    model = BackboneClassifier(network=network, label_smoothing=label_smoothing or 0.0, **training)
    return replace(model, label_smoothing=_SMOOTHING) if label_smoothing is None and not model.loss else model
