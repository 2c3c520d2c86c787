"""Image encoders, which see each window as a grey log-mel spectrogram."""

from collections.abc import Sequence
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from heartnet.audio.spectra import mel_filters
from heartnet.backbones.encoder import Encoder, Presentation
from heartnet.networks.log_mel import SinglePrecision

_WINDOW, _FFT_SIZE = 128, 512  # 64 ms, padded so that even 512 bands each have a bin
_BLACK_DB, _WHITE_DB = -50, 40  # the power of a band, in a window of unit RMS
_USUAL_SIDE = 224
_HALF_RANGE = [0.5] * 3, [0.5] * 3
_IMAGENET = [0.485, 0.456, 0.406], [0.229, 0.224, 0.225]


class SpectrogramImage(SinglePrecision):
    """Turns (batch, 1, samples) into (batch, colour, `height`, `width`), less a `mean` and over a `deviation`."""

    def __init__(self, height: int, width: int, mean: Sequence[float], deviation: Sequence[float]) -> None:
        super().__init__()
        filters = torch.tensor(mel_filters(height, _FFT_SIZE).T)
        self.width = width
        self.window = nn.Buffer(torch.hann_window(_WINDOW), persistent=False)
        self.filters = nn.Buffer(filters / filters.sum(dim=1, keepdim=True).clamp(min=1e-6), persistent=False)
        self.mean = nn.Buffer(torch.tensor(mean).view(-1, 1, 1), persistent=False)
        self.deviation = nn.Buffer(torch.tensor(deviation).view(-1, 1, 1), persistent=False)

    def forward(self, x: Tensor) -> Tensor:
        hop = max(x.shape[2] // self.width, 1)
        spectrum = torch.stft(x[:, 0], _FFT_SIZE, hop, _WINDOW, self.window, return_complex=True)
        power = self.filters @ (spectrum.real.square() + spectrum.imag.square())
        power = nn.functional.adaptive_avg_pool1d(power, self.width)  # cropping would shift the cardiac states
        decibels = 10 * (power + 10 ** (_BLACK_DB / 10)).log10()
        grey = ((decibels - _BLACK_DB) / (_WHITE_DB - _BLACK_DB)).clamp(max=1).flip(1)  # low pitch at the bottom
        return (grey[:, None] - self.mean) / self.deviation


class ImageEncoder(Encoder):
    """The spectrogram is as wide as the model's images, and is normalised as they were."""

    default_normalisation: ClassVar[tuple[list[float], list[float]]] = _HALF_RANGE

    def __init__(self, model: Any, preprocessing: dict[str, Any], presentation: Presentation) -> None:
        super().__init__(model, preprocessing, presentation)
        patch, colours = getattr(model.config, "patch_size", 1), model.config.num_channels
        self.rows = -(-presentation.bands // patch)  # whole patches, or the top bands would be cut off
        mean, deviation = [0.0], [1.0]
        if preprocessing.get("do_normalize", True):
            mean = preprocessing.get("image_mean", self.default_normalisation[0])
            deviation = preprocessing.get("image_std", self.default_normalisation[1])
        by_colour = (torch.tensor(values).flatten().repeat(colours)[:colours].tolist() for values in (mean, deviation))
        self.front_end = SpectrogramImage(self.rows * patch, _side(preprocessing), *by_colour)

    def over_time(self, layer: Tensor) -> Tensor:
        """Average the patches of each column of the image, leaving out the class token."""
        return layer[:, 1:].unflatten(1, (self.rows, -1)).mean(dim=1)


class ResNet(ImageEncoder):
    """ResNet (He et al. 2016). Its layers are the stem and the four stages."""

    default_normalisation = _IMAGENET

    def __init__(self, model: Any, preprocessing: dict[str, Any], presentation: Presentation) -> None:
        super().__init__(model.to(memory_format=torch.channels_last), preprocessing, presentation)  # faster

    def blocks(self) -> Sequence[nn.Module]:
        return [block for stage in self.model.encoder.stages for block in stage.layers]

    def over_time(self, layer: Tensor) -> Tensor:
        return layer.mean(dim=2).transpose(1, 2)


class Dinov2(ImageEncoder):
    """DINOv2 (Oquab et al. 2024)."""

    default_normalisation = _IMAGENET

    def blocks(self) -> Sequence[nn.Module]:
        return self.model.encoder.layer


class VisionTransformer(ImageEncoder):
    """ViT (Dosovitskiy et al. 2021)."""

    def run_model(self, inputs: Tensor) -> Any:
        return self.model(inputs, output_hidden_states=True, interpolate_pos_encoding=True)


def _side(preprocessing: dict[str, Any]) -> int:
    """The width of the images that an image processor gives."""
    cropped = preprocessing.get("do_center_crop", True) and preprocessing.get("crop_size")
    size = cropped or preprocessing.get("size") or _USUAL_SIDE
    return size.get("width") or size.get("shortest_edge") or _USUAL_SIDE if isinstance(size, dict) else size
