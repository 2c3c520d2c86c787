"""Export a trained Lightning module as a model that can be saved."""

from contextlib import suppress
from copy import deepcopy
from typing import Any

import numpy as np
import torch
from lightning import LightningModule
from lightning.pytorch.utilities.compile import to_uncompiled
from torch import Tensor

from heartnet.core.errors import HeartnetError, UsageError
from heartnet.datasets.base import Task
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
from heartnet.trainer.modules.base import ClassifierModule
from heartnet.trainer.modules.dense import DenseModule
from heartnet.trainer.modules.elm import ElmModule
from heartnet.trainer.modules.network import NetworkModule

_TOLERANCE = 2e-3


def as_model(module: LightningModule, sample: Tensor, task: Task) -> Model:
    """Export `module` as a model for this `task`. It is refused unless both predict the same for the rows `sample`."""
    if not isinstance(uncompiled(module), LightningModule):
        raise UsageError(f"{type(module).__name__} is no LightningModule; wrap your network in NetworkModule")
    module = _in_single_precision(uncompiled(module))
    if isinstance(module, NetworkModule) and type(module.task) is not type(task):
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
        model = _converted(module, sample, task)
    finally:
        module.to(device).train(training)
    if not np.allclose(model.predict(list(sample.flatten(1)[:, None].numpy())), expected, rtol=0, atol=_TOLERANCE):
        raise UsageError(
            f"{type(module).__name__} predicts differently from its weights alone, so it cannot be saved; "
            "put what it changes into the network of a NetworkModule"
        )
    return model


def _in_single_precision(module: Any) -> Any:
    """Saved models run in float32, so a module that trained under `bf16-true` or `64-true` is exported as a copy."""
    if getattr(module, "dtype", torch.float32) == torch.float32:
        return module
    copy = deepcopy(module)
    with suppress(ValueError):  # it was never compiled
        to_uncompiled(copy)  # its compiled steps would still call the original
    return copy.float()


def _converted(module: LightningModule, sample: Tensor, task: Task) -> Model:
    """heartnet's own modules become the models that `heartnet train` saves for them, which need no Lightning."""
    if isinstance(module, DenseModule):
        return _dense(module).from_weights(module.networks.networks())
    if not isinstance(module, ElmModule):
        return _adapted(module, sample, task)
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


def _adapted(module: LightningModule, sample: Tensor, task: Task) -> Adapter:
    try:
        if isinstance(module, NetworkModule):
            network = uncompiled(module.network)
            model: Adapter = Network(
                network=module.blueprint or Blueprint.of(type(network), module.hparams["arguments"])
            )
        else:
            network, model = module, Adapter(network=Blueprint.of(type(module), module.hparams))
        model.hold(network, sample.shape[1:], task)
        deepcopy(model).trained  # noqa: B018 - builds it again, as loading will
    except HeartnetError as error:
        raise UsageError(
            f"the network cannot be built again from a name, so it cannot be saved ({error}). Call "
            "self.save_hyperparameters() in a module of your own. Give NetworkModule, or its load_from_checkpoint, a "
            "class or function as `network`, with `num_classes` and any `arguments`"
        ) from None
    return model
