"""Weights of torch networks as plain arrays, which is how stages hold and save them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import numpy as np
import torch
from torch import nn
from torch.nn.utils.fusion import fuse_conv_bn_eval

NetworkT = TypeVar("NetworkT", bound=nn.Module)


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed torch's initialisers without disturbing the caller's random state."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        yield


def uncompiled(network: NetworkT) -> NetworkT:
    """The `network` itself, or the one that `torch.compile` wrapped to make it."""
    return getattr(network, "_orig_mod", network)


def as_array(values: torch.Tensor) -> np.ndarray:
    """`values` on the host, in double precision."""
    return values.detach().cpu().double().numpy()  # in this order, since Apple's GPUs have no double precision


def weights_of(network: nn.Module) -> dict[str, np.ndarray]:
    """A copy of the state of `network`."""
    return {name: tensor.detach().cpu().numpy().copy() for name, tensor in network.state_dict().items()}


def start_from(network: nn.Module, weights: dict[str, np.ndarray]) -> None:
    """Load `weights` into a `network`, and leave any weights that they do not name unchanged."""
    network.load_state_dict({name: torch.tensor(array) for name, array in weights.items()}, strict=False)


def with_weights(build: Callable[[], NetworkT], weights: dict[str, np.ndarray]) -> NetworkT:
    """Call `build`, load the `weights` into its network, and make that network ready for inference."""
    with seeded(0):
        network = build()
    network.load_state_dict({name: torch.tensor(array) for name, array in weights.items()})
    return network.eval().requires_grad_(False)


class Normalised(nn.Module):
    """A `convolution` without a bias, and the batch normalisation that follows it."""

    def __init__(self, convolution: nn.Conv2d) -> None:
        super().__init__()
        self.convolution = convolution
        self.norm: nn.Module = nn.BatchNorm2d(convolution.out_channels)

    def folded(self) -> nn.Conv2d:
        """One convolution that does the work of both, in evaluation mode."""
        if isinstance(self.norm, nn.Identity):
            return self.convolution
        # Lightning's `sync_batchnorm` replaces the layer by one of another class, with the same statistics.
        return fuse_conv_bn_eval(self.convolution, self.norm)  # type: ignore[arg-type]


def fold_all(network: nn.Module) -> None:
    """Fold every normalisation in `network`, so that fine-tuning on small batches cannot upset their statistics."""
    for layer in list(network.eval().modules()):
        if isinstance(layer, Normalised):
            layer.convolution, layer.norm = layer.folded().requires_grad_(), nn.Identity()


def put(layer: nn.Module, weight: np.ndarray, bias: np.ndarray) -> None:
    """Give a `layer` this `weight` and `bias`."""
    with torch.no_grad():
        layer.get_parameter("weight").copy_(torch.tensor(weight))
        layer.get_parameter("bias").copy_(torch.tensor(bias))
