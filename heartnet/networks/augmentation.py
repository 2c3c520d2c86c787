"""Data augmentation for a batch of waveforms, computed on the device that holds the batch."""

import math
from dataclasses import dataclass

import torch
from scipy.fft import next_fast_len
from torch import Tensor, nn

from heartnet.core.stage import Stage, setting

_CHANCE = 0.5  # of each change, so that clean sound is seen too
_KNOTS = 7  # the control points of a frequency response, about one per octave
_NOISE_RANGE_DB = 30
_MASKED_GAIN = 0.03


@dataclass
class Augmentation(Stage):
    """Random noise, filtering, tempo changes and masking for waveforms, drawn from torch's generator on their device.

    Each change applies to about half of the rows of a batch. Setting its argument to 0 turns it off.

    Args:
        noise: The highest level of the added coloured noise, relative to a row's RMS.
        response: The standard deviation, in decibels, of a smooth random frequency response.
        tempo: The largest relative change of speed. The pitch changes with the speed.
        masking: The largest share of the duration, and of the frequency range, that is masked.
    """

    noise: float = setting(0.1, 0, 10)
    response: float = setting(3.0, 0, 40)
    tempo: float = setting(0.1, 0, 0.5)
    masking: float = setting(0.1, 0, 1)

    def __call__(self, x: Tensor, sound: int | None = 0) -> Tensor:
        """Return an augmented copy of the (batch, signals, samples) waveforms `x`. Each keeps its RMS.

        All signals share their tempo and their masked time. Only the one at the index `sound` is filtered or noisy.
        """
        rows = x.float().contiguous()  # the FFT of torch 2.6 fails on an expanded tensor
        length, level = rows.shape[-1], _rms(rows)
        spectrum = torch.fft.rfft(rows, norm="ortho")
        if sound is not None:
            spectrum[:, sound] = self._coloured(spectrum[:, sound], level[:, sound])
        rows = self._at_a_tempo(spectrum, length)
        if self.masking:
            rows = rows * self._mask(rows[:, 0])[:, None]
        return (rows * (level / _rms(rows))).to(x.dtype)

    def _coloured(self, spectrum: Tensor, level: Tensor) -> Tensor:
        if self.response:
            spectrum = spectrum * _response(spectrum, self.response * _chosen(level))
        if self.noise:
            spectrum = spectrum + self._noise(spectrum, level)
        return spectrum * self._mask(spectrum) if self.masking else spectrum

    def _noise(self, spectrum: Tensor, level: Tensor) -> Tensor:
        bins = torch.arange(spectrum.shape[1], device=spectrum.device)
        colour = (1 + 40 * bins / len(bins)) ** (-2 * torch.rand_like(level))  # from white to a chest's own rumble
        gain = self.noise * level * _chosen(level) * 10 ** (-_NOISE_RANGE_DB / 20 * torch.rand_like(level))
        return torch.randn_like(spectrum) * (colour * (gain / _rms(colour)))

    def _mask(self, rows: Tensor) -> Tensor:
        width = self.masking * _chosen(rows) * torch.rand(len(rows), 1, device=rows.device)
        centre = torch.rand_like(width)
        place = torch.linspace(0, 1, rows.shape[1], device=rows.device)
        return torch.where((place - centre).abs() < width / 2, _MASKED_GAIN, 1.0)

    def _at_a_tempo(self, spectrum: Tensor, length: int) -> Tensor:
        """Interpolating samples would add images as loud as a faint murmur; a longer inverse transform adds none.

        A batch therefore has a single tempo. Sound that is sped up wraps around to fill its row.
        """
        if not self.tempo or len(spectrum) < 2:
            return torch.fft.irfft(spectrum, length, norm="ortho")
        stretch = math.exp(math.log1p(self.tempo) * (2 * torch.rand(()).item() - 1))
        size, half = next_fast_len(round(length * stretch)), len(spectrum) // 2
        changed = torch.fft.irfft(spectrum[:half], size, norm="ortho")
        changed = changed.repeat(1, 1, -(-length // changed.shape[-1]))[..., :length]
        return torch.cat([changed, torch.fft.irfft(spectrum[half:], length, norm="ortho")])


class AugmentsItself(nn.Module):
    """The base of a network whose rows hold more than sound, and which therefore says how they are augmented."""

    def augmented(self, x: Tensor, augmentation: Augmentation) -> Tensor:
        """Apply an `augmentation` to the sound in the rows `x`."""
        raise NotImplementedError


def _response(spectrum: Tensor, decibels: Tensor) -> Tensor:
    knots = torch.randn(len(spectrum), _KNOTS, device=spectrum.device) * decibels
    shares = torch.linspace(0, 1, spectrum.shape[1], device=spectrum.device)
    octaves = (shares.log2() + _KNOTS - 1).clamp(min=0)
    triangles = (1 - (octaves - torch.arange(_KNOTS, device=spectrum.device)[:, None]).abs()).clamp(min=0)
    return (math.log(10) / 20 * (knots @ triangles).float()).exp()


def _chosen(rows: Tensor) -> Tensor:
    return torch.rand(len(rows), 1, device=rows.device) < _CHANCE


def _rms(rows: Tensor) -> Tensor:
    return torch.linalg.vector_norm(rows, dim=-1, keepdim=True) / rows.shape[-1] ** 0.5 + 1e-12
