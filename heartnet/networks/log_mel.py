"""A log-mel front end that runs on the device."""

from collections.abc import Callable
from typing import Self

import torch
from torch import Tensor, nn

from heartnet.audio.filtering import RATE
from heartnet.audio.spectra import mel_filters, torchaudio_transforms

_FFT_SIZE, _HOP = 128, 40  # 64 ms, every 20 ms
_FLOOR = 1e-5


class SinglePrecision(nn.Module):
    """A module whose buffers move to other devices, but stay float32 under `bf16-true` and `64-true`.

    A window in half precision leaks power into the quiet bands, where murmurs are.
    """

    def _apply(self, fn: Callable[[Tensor], Tensor], recurse: bool = True) -> Self:
        def moved(tensor: Tensor) -> Tensor:
            changed = fn(tensor)
            return changed if changed.dtype == torch.float32 else tensor.to(changed.device, torch.float32)

        return super()._apply(moved, recurse)


class LogMel(SinglePrecision):
    """Turns (batch, 1, samples) at 2 kHz into a log-mel spectrogram, (batch, 1, band, frame), at 50 frames a second.

    It uses torchaudio, or an equivalent where torchaudio does not load. Neither has any state to save, so a
    model trained with one runs with the other.

    Args:
        bands: The number of mel bands, up to 1 kHz.
    """

    def __init__(self, bands: int = 32) -> None:
        super().__init__()
        transforms = torchaudio_transforms()
        self.mel = (
            transforms.MelSpectrogram(RATE, _FFT_SIZE, hop_length=_HOP, n_mels=bands) if transforms else _Mel(bands)
        )
        for module in self.mel.modules():
            for name, buffer in list(module.named_buffers(recurse=False)):
                module.register_buffer(name, buffer, persistent=False)

    def forward(self, x: Tensor) -> Tensor:
        with torch.autocast(x.device.type, enabled=False):  # power spans more decades than half precision holds
            return (self.mel(x.float()) + _FLOOR).log().to(x.dtype if x.is_floating_point() else torch.float32)


class _Mel(nn.Module):
    def __init__(self, bands: int) -> None:
        super().__init__()
        self.window = nn.Buffer(torch.hann_window(_FFT_SIZE), persistent=False)
        self.filters = nn.Buffer(torch.tensor(mel_filters(bands, _FFT_SIZE).T), persistent=False)

    def forward(self, x: Tensor) -> Tensor:
        spectrum = torch.stft(x[:, 0], _FFT_SIZE, _HOP, window=self.window, return_complex=True)
        return (self.filters @ spectrum.abs().square())[:, None]
