"""Fit a network for one window of sound to several signals, and to whole patients."""

from torch import nn

from heartnet.audio.signals import SOUND
from heartnet.networks.attention import Attention
from heartnet.networks.blueprint import Blueprint, Input
from heartnet.networks.branches import Branches, SpectrumNetwork
from heartnet.networks.residual import ResidualNetwork


def assembled(blueprint: Blueprint, num_classes: int, given: Input) -> nn.Module:
    """The network of a `blueprint` with `num_classes` logits, in whatever it needs to take the `given` input."""
    if given.locations is None:
        return _for_signals(blueprint, num_classes, given)
    return Attention(_for_signals(blueprint, num_classes + 1, given), num_classes, given.locations, given.metadata)


def _for_signals(blueprint: Blueprint, num_classes: int, given: Input) -> nn.Module:
    if blueprint.takes("in_channels"):
        return blueprint.build(num_classes, given)
    branches = [_for_signal(blueprint, name).build(num_classes, given) for name in given.signals]
    return branches[0] if len(branches) == 1 else Branches(branches)


def _for_signal(blueprint: Blueprint, name: str | int) -> Blueprint:
    return Blueprint.of(SpectrumNetwork) if blueprint.factory is ResidualNetwork and name != SOUND else blueprint
