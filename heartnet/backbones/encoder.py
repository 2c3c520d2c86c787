"""What every pretrained encoder is to heartnet: windows of heart sound in, statistics of each layer out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import adaptive_avg_pool1d

from heartnet.audio.filtering import RATE
from heartnet.backbones.hub import UNUSED_WEIGHTS
from heartnet.core.errors import UsageError
from heartnet.core.stage import Stage, setting
from heartnet.segmentation.states import DIASTOLE, S1, S2, SYSTOLE

_FLOOR = 1e-8  # the square root of 0 has no gradient, and a window may lack a state


@dataclass
class Presentation(Stage):
    """How heart sound is presented to a pretrained encoder.

    Args:
        seconds: The length of a window, in seconds of the recording.
        speed: How many times faster an audio encoder hears the sound, which raises its pitch as much.
        bands: The number of mel bands in an image encoder's spectrogram, which is the image's height.
    """

    seconds: float = setting(5.0, 1, 60)
    speed: float = setting(4.0, 1, 8)
    bands: int = setting(56, 8, 512)

    @property
    def samples(self) -> int:
        """The length of a window, in samples at 2 kHz."""
        return round(self.seconds * RATE)


class Encoder(nn.Module):
    """Maps rows of `WindowsWithStates`, (batch, 1, 2 × samples), to statistics of every layer, (batch, feature).

    A subclass is built from the `model` of `transformers`, the settings of its `preprocessing` and a `presentation`.
    It sets `front_end`, which turns the samples into the model's input, and overrides what differs in its model.
    """

    front_end: nn.Module

    def __init__(self, model: Any, preprocessing: dict[str, Any], presentation: Presentation) -> None:
        super().__init__()
        self.model, self.samples = model, presentation.samples

    def blocks(self) -> Sequence[nn.Module]:
        """The model's transformer layers or residual blocks, in order."""
        return self.model.layers

    def run_model(self, inputs: Tensor) -> Any:
        """Run the model on the front end's `inputs`, asking for every layer's output."""
        return self.model(inputs, output_hidden_states=True)

    def over_time(self, layer: Tensor) -> Tensor:
        """Arrange one `layer` of the model's output as (batch, time, channel)."""
        return layer

    def layers(self, x: Tensor) -> list[Tensor]:
        """The (batch, feature) statistics of each layer, from the input embedding to the last, for the rows `x`."""
        if x.shape[1:] != (1, 2 * self.samples):
            raise UsageError(
                f"this backbone takes (batch, 1, {2 * self.samples}), not {tuple(x.shape)}: windows followed by their "
                "cardiac states, as features=backbone gives them"
            )
        sound, states = x.float().chunk(2, dim=2)
        with torch.autocast(x.device.type, enabled=False):  # spectra span more decades than half precision holds
            inputs = self.front_end(sound).to(x.dtype)
        output = self.run_model(inputs)
        layers = [self.over_time(layer) for layer in (*output.hidden_states[:-1], output.last_hidden_state)]
        in_state = torch.cat([states == state for state in (S1, SYSTOLE, S2, DIASTOLE)], dim=1).float()
        with torch.autocast(x.device.type, enabled=False):
            shares = {count: adaptive_avg_pool1d(in_state, count) for count in {layer.shape[1] for layer in layers}}
            return [_statistics(layer.float(), shares[layer.shape[1]]).to(x.dtype) for layer in layers]

    def forward(self, x: Tensor) -> Tensor:
        return torch.cat(self.layers(x), dim=1)

    def train(self, mode: bool = True) -> "Encoder":
        """Stay in evaluation mode: skipped layers and moving batch statistics would change the frozen part too."""
        return super().train(False)

    def unfreeze(self, last_blocks: int | None) -> None:
        """Let the `last_blocks` learn, or the whole encoder for None."""
        for part in [self.model] if last_blocks is None else self.blocks()[len(self.blocks()) - last_blocks :]:
            for name, parameter in part.named_parameters():
                parameter.requires_grad_(not any(unused in name for unused in UNUSED_WEIGHTS))


def _statistics(frames: Tensor, shares: Tensor) -> Tensor:
    """Each channel's mean and deviation over time, and how far its mean within each cardiac state lies from the mean.

    `frames` is (batch, time, channel), and `shares` is (batch, state, time): how much of a frame each state takes.
    """
    mean = frames.mean(dim=1, keepdim=True)
    centred = frames - mean
    deviation = (centred.square().mean(dim=1, keepdim=True) + _FLOOR).sqrt()
    contrasts = shares @ centred / (shares.sum(dim=2, keepdim=True) + _FLOOR)
    return torch.cat([mean, deviation, contrasts], dim=1).flatten(1)
