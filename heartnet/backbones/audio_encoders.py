"""Speech and audio encoders. Their preprocessing is repeated here in torch, so that it runs on the device."""

import warnings
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from heartnet.backbones.encoder import Encoder, Presentation
from heartnet.core.errors import UsageError
from heartnet.networks.log_mel import SinglePrecision

_SPEECH_RATE = 16_000
_SPEECH_RMS = 0.1  # windows have unit RMS, which is far louder than what these models were trained on


class Playback(nn.Module):
    """Plays (batch, 1, samples) at the speed of a `presentation`, as (batch, samples) at the model's own rate."""

    def __init__(self, preprocessing: dict[str, Any], presentation: Presentation) -> None:
        super().__init__()
        self.rate = preprocessing.get("sampling_rate", _SPEECH_RATE)
        self.length = round(presentation.seconds / presentation.speed * self.rate)

    def forward(self, x: Tensor) -> Tensor:
        return _SPEECH_RMS * torch.fft.irfft(torch.fft.rfft(x[:, 0], norm="forward"), self.length, norm="forward")


class Wav2Vec2(Encoder):
    """wav2vec 2.0 (Baevski et al. 2020) and its relatives, such as HuBERT and WavLM, which take the waveform."""

    def __init__(self, model: Any, preprocessing: dict[str, Any], presentation: Presentation) -> None:
        super().__init__(model, preprocessing, presentation)
        playback = Playback(preprocessing, presentation)
        self.front_end = nn.Sequential(playback)
        if preprocessing.get("do_normalize", True):
            self.front_end.append(nn.LayerNorm(playback.length, eps=1e-7, elementwise_affine=False))

    def blocks(self) -> Sequence[nn.Module]:
        return self.model.encoder.layers


class Conformer(Wav2Vec2):
    """wav2vec 2.0 with Conformer layers (Wang et al. 2020)."""

    def unfreeze(self, last_blocks: int | None) -> None:
        super().unfreeze(last_blocks)
        self.model.encoder.pos_conv_embed.requires_grad_(False)  # never called, so DDP would wait for its gradient


class Whisper(Encoder):
    """The encoder of Whisper (Radford et al. 2023), with its positions cut to the window instead of padding to 30 s."""

    def __init__(self, model: Any, preprocessing: dict[str, Any], presentation: Presentation) -> None:
        super().__init__(model.encoder, preprocessing, presentation)
        playback, config = Playback(preprocessing, presentation), self.model.config
        spectrogram = _WhisperSpectrogram(preprocessing, config.num_mel_bins, playback)
        self.front_end = nn.Sequential(playback, spectrogram)
        positions = spectrogram.frames // 2  # its second convolution has a stride of 2
        _require_fit(positions, config.max_source_positions)
        config.max_source_positions = positions
        self.model.embed_positions = nn.Embedding.from_pretrained(self.model.embed_positions.weight[:positions].clone())


class _WhisperSpectrogram(SinglePrecision):
    def __init__(self, preprocessing: dict[str, Any], bands: int, playback: Playback) -> None:
        from transformers import WhisperFeatureExtractor

        super().__init__()
        stated = {key: preprocessing[key] for key in ("hop_length", "n_fft") if key in preprocessing}
        own = WhisperFeatureExtractor(bands, playback.rate, **stated)
        self.hop, self.frames = own.hop_length, playback.length // own.hop_length // 2 * 2
        self.window = nn.Buffer(torch.hann_window(own.n_fft), persistent=False)
        self.filters = nn.Buffer(torch.tensor(own.mel_filters.T, dtype=torch.float32), persistent=False)

    def forward(self, sound: Tensor) -> Tensor:  # (batch, samples) -> (batch, band, frame)
        spectrum = torch.stft(sound, len(self.window), self.hop, window=self.window, return_complex=True)
        power = spectrum.real.square() + spectrum.imag.square()
        bels = (self.filters @ power[..., : self.frames]).clamp(min=1e-10).log10()
        # As in Whisper's training: 80 dB of range, scaled to lie about 0.
        return (bels.maximum(bels.amax(dim=(1, 2), keepdim=True) - 8) + 4) / 4


class AudioSpectrogramTransformer(Encoder):
    """AST (Gong, Chung and Glass 2021), with its positions cut to the window instead of padding to 10 s."""

    def __init__(self, model: Any, preprocessing: dict[str, Any], presentation: Presentation) -> None:
        super().__init__(model, preprocessing, presentation)
        playback, config, embeddings = Playback(preprocessing, presentation), model.config, model.embeddings
        spectrogram = _KaldiSpectrogram(preprocessing, config.num_mel_bins, playback)
        self.front_end = nn.Sequential(playback, spectrogram)
        self.rows, trained_columns = embeddings.get_shape(config)
        columns = (spectrogram.frames - config.patch_size) // config.time_stride + 1
        _require_fit(columns, trained_columns)
        special, patches = embeddings.position_embeddings.detach().split([2, self.rows * trained_columns], dim=1)
        kept = patches.unflatten(1, (self.rows, -1))[:, :, :columns].flatten(1, 2)
        embeddings.position_embeddings = nn.Parameter(torch.cat([special, kept], dim=1))

    def over_time(self, layer: Tensor) -> Tensor:
        return layer[:, 2:].unflatten(1, (self.rows, -1)).mean(dim=1)  # without the class and distillation tokens


class _KaldiSpectrogram(SinglePrecision):
    """Kaldi's filter bank, with the sizes that AST was trained on."""

    LENGTH, HOP, FFT_SIZE, LOWEST_HZ, PRE_EMPHASIS = 400, 160, 512, 20, 0.97
    AUDIOSET_MEAN, AUDIOSET_DEVIATION = -4.2677393, 4.5689974

    def __init__(self, preprocessing: dict[str, Any], bands: int, playback: Playback) -> None:
        from transformers.audio_utils import mel_filter_bank

        super().__init__()
        self.frames = (playback.length - self.LENGTH) // self.HOP + 1
        self.centre, self.scale = 0.0, 1.0
        if preprocessing.get("do_normalize", True):
            self.centre = preprocessing.get("mean", self.AUDIOSET_MEAN)
            self.scale = 2 * preprocessing.get("std", self.AUDIOSET_DEVIATION)
        kaldi: dict[str, Any] = {"mel_scale": "kaldi", "triangularize_in_mel_space": True}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "At least one mel filter")  # as one of AST's 128 was in its training
            bins, highest = self.FFT_SIZE // 2 + 1, playback.rate // 2
            filters = mel_filter_bank(bins, bands, self.LOWEST_HZ, highest, playback.rate, **kaldi)
        self.window = nn.Buffer(torch.hann_window(self.LENGTH, periodic=False), persistent=False)
        self.filters = nn.Buffer(torch.tensor(filters, dtype=torch.float32), persistent=False)

    def forward(self, sound: Tensor) -> Tensor:  # (batch, samples) -> (batch, frame, band)
        frames = sound.unfold(1, self.LENGTH, self.HOP)
        frames = frames - frames.mean(dim=2, keepdim=True)
        frames = frames - self.PRE_EMPHASIS * torch.cat([frames[..., :1], frames[..., :-1]], dim=2)
        power = torch.fft.rfft(frames * self.window, self.FFT_SIZE).abs().square()
        return ((power @ self.filters).clamp(min=torch.finfo(torch.float32).eps).log() - self.centre) / self.scale


def _require_fit(positions: int, trained: int) -> None:
    if not 1 <= positions <= trained:
        raise UsageError(
            f"a window gives this backbone {positions} time steps, and it takes 1 to {trained}; "
            "change model.presentation.seconds or model.presentation.speed"
        )
