"""Export a trained Lightning module as a model that can be saved."""

from contextlib import suppress
from copy import deepcopy
from typing import Any

import numpy as np
import torch
from lightning import LightningModule
from lightning.pytorch.utilities.compile import to_uncompiled

from heartnet.core.errors import HeartnetError, UsageError
from heartnet.core.sampling import spread_evenly
from heartnet.core.storage import as_json
from heartnet.datasets.examples import Examples
from heartnet.datasets.whole_patients import by_patient
from heartnet.models.adapter import Adapter
from heartnet.models.base import Model
from heartnet.models.dense import DenseModel
from heartnet.models.dropconnect import DropConnect
from heartnet.models.elm import ElmByRow
from heartnet.models.hierarchical_heads import HierarchicalHeads
from heartnet.models.mlp import Mlp
from heartnet.models.network import Network
from heartnet.networks.blueprint import Blueprint
from heartnet.networks.weights import as_array, uncompiled
from heartnet.tasks.base import Task
from heartnet.trainer.modules.base import ClassifierModule
from heartnet.trainer.modules.dense import DenseModule
from heartnet.trainer.modules.elm import ElmModule
from heartnet.trainer.modules.network import NetworkModule
from heartnet.trainer.rows import Rows, patient_batch

_TOLERANCE, _ROWS_COMPARED = 2e-3, 64


def as_model(module: LightningModule, data: Examples) -> Model:
    """Export `module` as a model for such `data`. It is refused unless both predict the same for some of that."""
    task, (sample, bags) = data.task, _sample(data)
    if not isinstance(uncompiled(module), LightningModule):
        raise UsageError(f"{type(module).__name__} is no LightningModule; wrap your network in NetworkModule")
    module = _in_single_precision(uncompiled(module))
    if isinstance(module, NetworkModule) and not _learns(module.task, task):
        raise UsageError(f"this data needs NetworkModule(multilabel={task.multilabel}), or its task=data.task")
    device, training = module.device, module.training
    try:
        with torch.no_grad():
            module.cpu().eval()
            if isinstance(module, ClassifierModule):
                expected = as_array(module.predict_step(sample))
            else:
                expected = task.probabilities(as_array(module(sample)))
        if expected.shape[1:] != (len(task.classes),):
            raise UsageError(f"the module gives {expected.shape[-1]} classes, but the data has {len(task.classes)}")
        model = _converted(module, data)
    finally:
        module.to(device).train(training)
    if not np.allclose(
        model.predict(bags)[: len(expected)], expected, rtol=0 if task.probabilistic else _TOLERANCE, atol=_TOLERANCE
    ):
        raise UsageError(
            f"{type(module).__name__} predicts differently from its weights alone, so it cannot be saved; "
            "put what it changes into the network of a NetworkModule"
        )
    return model


def _learns(own: Task, task: Task) -> bool:
    """Whether a module with its `own` task has learned that of the data."""
    return isinstance(task, type(own)) and (task.probabilistic or as_json(own) == as_json(task))


def _sample(data: Examples) -> tuple[Any, list[Any]]:
    """Some rows of `data`, or its first patient: as a batch's `x`, and as bags."""
    if data.patients:
        takes: list[Any] = [data.bags[index] for index in by_patient(data.bags)[0]]
        return patient_batch([takes], data.patients, data.row_shape), takes
    rows = Rows(data)
    sample = torch.stack([rows[index][0] for index in spread_evenly(len(rows), _ROWS_COMPARED)])
    return sample, list(sample.flatten(1)[:, None].numpy())


def _in_single_precision(module: Any) -> Any:
    """Saved models run in float32, so a module that trained under `bf16-true` or `64-true` is exported as a copy."""
    if getattr(module, "dtype", torch.float32) == torch.float32:
        return module
    copy = deepcopy(module)
    with suppress(ValueError):  # it was never compiled
        to_uncompiled(copy)  # its compiled steps would still call the original
    return copy.float()


def _converted(module: LightningModule, data: Examples) -> Model:
    """heartnet's own modules become the models that `heartnet train` saves for them, which need no Lightning."""
    if isinstance(module, DenseModule):
        return _dense(module).from_weights(module.networks.networks())
    if not isinstance(module, ElmModule):
        return _adapted(module, data)
    if not module.solved:
        raise UsageError("the ElmModule has not been fitted")
    given, members = module.hparams, len(module.hidden_layers)
    model = ElmByRow(given["hidden"], members, members, given["ridge"], given["weight_scale"])
    model.hold(module)
    return model


def _dense(module: DenseModule) -> DenseModel:
    layout, hidden, members = module.layout, module.hparams["hidden"], module.hparams["members"]
    if layout.drop:
        return DropConnect(members=members, hidden=hidden, drop=layout.drop)
    if layout.tree is None:
        return Mlp(members=members, hidden=hidden, activation=layout.activation, output=layout.output)
    model = HierarchicalHeads(members=members, hidden=hidden)
    model.class_indices = layout.tree
    return model


def _adapted(module: LightningModule, data: Examples) -> Adapter:
    try:
        if isinstance(module, NetworkModule):
            network = uncompiled(module.network)
            model: Adapter = Network(
                network=module.blueprint or Blueprint.of(type(network), module.hparams["arguments"])
            )
        else:
            network, model = module, Adapter(network=Blueprint.of(type(module), module.hparams))
        model.hold(network, data)
        deepcopy(model).trained  # noqa: B018 - builds it again, as loading will
    except HeartnetError as error:
        raise UsageError(
            f"the network cannot be built again from a name, so it cannot be saved ({error}). Call "
            "self.save_hyperparameters() in a module of your own. Give NetworkModule, or its load_from_checkpoint, a "
            "class or function as `network`, with `num_classes` and any `arguments`"
        ) from None
    return model
