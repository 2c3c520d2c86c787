"""Many small fully connected networks as one module, with a leading member dimension."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal

import numpy as np
import torch
from torch import Tensor

Activation = Literal["tanh", "sigmoid"]
Output = Literal["softmax", "sigmoid", "tanh", "linear"]
Layers = list[np.ndarray]  # one network: per layer, (inputs + 1, units), with the biases as the last row

FUNCTIONS = {
    "tanh": torch.tanh,
    "sigmoid": torch.sigmoid,
    "softmax": lambda z: z.softmax(dim=-1),
    "linear": lambda z: z,
}


@dataclass
class Layout:
    """A softmax output is trained on its log-likelihood, and the others on squared error."""

    activation: Activation = "tanh"
    output: Output = "softmax"
    drop: list[float] = field(default_factory=list)  # per layer, the share of weights that DropConnect masks

    def losses(self, logits: Tensor, targets: Tensor) -> Tensor:
        """One per row."""
        if self.output == "softmax":
            return -(targets * logits.log_softmax(dim=-1)).sum(dim=-1)
        return (FUNCTIONS[self.output](logits) - targets).square().mean(dim=-1)

    def activations(self, layers: Sequence[Tensor], inputs: Tensor) -> list[Tensor]:
        """Of each hidden layer, then the logits. Layers and inputs may have a leading member dimension."""
        values = [inputs]
        for layer in layers:
            z = values[-1] @ layer[..., :-1, :] + layer[..., -1:, :]
            values.append(z if len(values) == len(layers) else FUNCTIONS[self.activation](z))
        return values[1:]

    def probabilities(self, layers: Layers, rows: np.ndarray) -> np.ndarray:
        """(row, class) from one network."""
        logits = self.activations([torch.tensor(layer) for layer in layers], torch.tensor(rows, dtype=torch.float32))[
            -1
        ]
        return as_probabilities(FUNCTIONS[self.output](logits).numpy())


def as_probabilities(outputs: np.ndarray) -> np.ndarray:
    """Outputs that were fitted to 0 and 1, made positive and to sum to 1."""
    positive = np.maximum(outputs.astype(np.float64), 1e-9)
    return positive / positive.sum(axis=-1, keepdims=True)


def initial_layers(sizes: Sequence[int], rng: np.random.Generator) -> Layers:
    """Normal weights of variance 1 / fan-in, and no bias."""
    return [
        np.vstack([rng.normal(0, inputs**-0.5, (inputs, units)), np.zeros(units)]).astype(np.float32)
        for inputs, units in pairwise(sizes)
    ]


class MemberNetworks(torch.nn.Module):
    """Networks of unequal sizes, padded with zeros that masks keep at zero."""

    def __init__(self, networks: Sequence[Layers], layout: Layout) -> None:
        super().__init__()
        self.layout = layout
        self.shapes = [[layer.shape for layer in network] for network in networks]
        self.weights, self.biases = torch.nn.ParameterList(), torch.nn.ParameterList()
        for depth, layers in enumerate(zip(*networks)):
            inputs, units = np.max([layer.shape for layer in layers], axis=0)
            weights, biases = torch.zeros(len(layers), inputs - 1, units), torch.zeros(len(layers), 1, units)
            for member, layer in enumerate(layers):
                weights[member, : len(layer) - 1, : layer.shape[1]] = torch.from_numpy(layer[:-1])
                biases[member, 0, : layer.shape[1]] = torch.from_numpy(layer[-1])
            self.weights.append(weights)
            self.biases.append(biases)
            # A weight that starts at exactly zero is padding, or belongs to an input that this member leaves out.
            used = (weights != 0).any(dim=2)[:, None].float()
            self.register_buffer(f"mask_{depth}", None if used.all() else used)

    def forward(
        self, x: Tensor, kept: Sequence[Tensor] = ()
    ) -> Tensor:  # (member, batch, feature) -> (member, batch, class)
        for depth, (weights, biases) in enumerate(zip(self.weights, self.biases)):
            x = FUNCTIONS[self.layout.activation](x) if depth else x
            mask = getattr(self, f"mask_{depth}")
            x = torch.baddbmm(biases, x if mask is None else x * mask, weights * kept[depth] if kept else weights)
        return x

    def networks(self) -> list[Layers]:
        """Each member by itself. DropConnect's weights become their expected values."""
        scales = [1 - share for share in self.layout.drop] or [1.0] * len(self.weights)
        layers = [
            (w.detach().numpy() * np.float32(scale), b.detach().numpy())
            for w, b, scale in zip(self.weights, self.biases, scales)
        ]
        return [
            [
                np.vstack([w[member, : inputs - 1, :units], b[member, :, :units]])
                for (w, b), (inputs, units) in zip(layers, shapes)
            ]
            for member, shapes in enumerate(self.shapes)
        ]
