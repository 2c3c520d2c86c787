"""Plot data and playback audio for part of a recording. Only the requested part is sent, however long the recording."""

import base64

import numpy as np
import soxr
from scipy import fft

from heartnet.audio.filtering import RATE
from heartnet.audio.sound_files import as_wav
from heartnet.core.errors import UsageError
from heartnet.segmentation.states import Segmentation

TOP_HZ = 600
_LONGEST_SOUND_SECONDS = 120
_MOST_COLUMNS = 4000
_WINDOW, _FFT_SIZE, _RANGE_DB = 80, 256, 60
_PLAYBACK_RATE, _RAISED_BY_HZ = 16_000, 250
_VOCODER_WINDOW, _VOCODER_HOP = 128, 8  # 64 ms holds two periods of the lowest heart sounds


class Views:
    """Plots and playback of preprocessed `samples`. The heart sounds, located by `states`, set the playback level."""

    def __init__(self, samples: np.ndarray, states: Segmentation) -> None:
        self.samples, self.seconds = samples, len(samples) / RATE
        spread = np.arange(0, len(samples), 1 + len(samples) // 200_000)
        heart = states.states_at(spread / RATE) > 0
        self.level = float(np.quantile(np.abs(samples[spread[heart] if heart.any() else spread]), 0.999)) + 1e-9

    def spectrogram(self, start: float, end: float, columns: int) -> dict[str, object]:
        """Return the waveform's extremes and an 8-bit spectrogram, in `columns` from `start` to `end` seconds."""
        first, last = self._span(start, end)
        columns = int(np.clip(columns, 1, min(_MOST_COLUMNS, last - first)))
        edges = np.linspace(0, last - first, columns + 1).astype(int)
        shown = self.samples[first:last]
        low, high = np.minimum.reduceat(shown, edges[:-1]), np.maximum.reduceat(shown, edges[:-1])
        scale = min(float(np.abs(shown).max()), 2 * self.level) + 1e-9
        centres = first + (edges[:-1] + edges[1:]) // 2
        frames = self.samples.take(centres[:, None] + np.arange(_WINDOW) - _WINDOW // 2, mode="clip")
        spectrum = np.abs(fft.rfft(frames * np.hanning(_WINDOW), _FFT_SIZE)[:, : TOP_HZ * _FFT_SIZE // RATE + 1])
        decibels = 20 * np.log10(spectrum / (scale * _WINDOW / 4) + 1e-9)
        shades = np.interp(decibels, [-_RANGE_DB, 0], [0, 255]).astype(np.uint8)
        return {
            "start": first / RATE,
            "end": last / RATE,
            "low": np.clip(100 * low / scale, -100, 100).round().astype(int).tolist(),
            "high": np.clip(100 * high / scale, -100, 100).round().astype(int).tolist(),
            "bands": shades.shape[1],
            "shades": base64.b64encode(shades.T[::-1].tobytes()).decode(),
        }

    def sound(self, start: float, end: float, raised: bool, slow: bool = False) -> bytes:
        """A WAV file from `start` to `end` seconds. `raised` shifts its pitch up, and `slow` halves its speed."""
        first, last = self._span(start, min(end, start + _LONGEST_SOUND_SECONDS))
        sound = self.samples[first:last] / np.float32(self.level)
        sound = soxr.resample(_at_half_speed(sound) if slow else sound, RATE, _PLAYBACK_RATE)
        if raised:  # a shift of the spectrum, which keeps the timing as a faster playback would not
            size = fft.next_fast_len(len(sound))
            shift = round(_RAISED_BY_HZ * size / _PLAYBACK_RATE)
            sound = fft.irfft(np.pad(fft.rfft(sound, size), (shift, 0)), size)[: len(sound)]
        return as_wav(np.tanh(0.7 * sound), _PLAYBACK_RATE)

    def _span(self, start: float, end: float) -> tuple[int, int]:
        if not (start < end and start < self.seconds and end > 0):
            raise UsageError(f"{start} to {end} s is no stretch of this recording")
        first = int(max(start, 0) * RATE)
        return first, max(round(min(end, self.seconds) * RATE), first + 1)


def _at_half_speed(sound: np.ndarray) -> np.ndarray:
    """A phase vocoder. Methods that repeat pieces of the waveform would make a single heart sound seem split."""
    from scipy.signal import ShortTimeFFT

    size = 2 * _VOCODER_WINDOW
    analysis = ShortTimeFFT.from_window("hann", RATE, _VOCODER_WINDOW, _VOCODER_WINDOW - _VOCODER_HOP, mfft=size)
    synthesis = ShortTimeFFT.from_window("hann", RATE, size, size - 2 * _VOCODER_HOP)
    spectra = analysis.stft(np.pad(sound, (0, _VOCODER_WINDOW)))
    slow = synthesis.istft(spectra * np.exp(1j * np.angle(spectra)), k1=2 * len(sound) + _VOCODER_WINDOW)
    slow = slow[: 2 * len(sound)]
    return (slow * sound.std() / (slow.std() + 1e-12)).astype(np.float32)
