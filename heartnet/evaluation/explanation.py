"""Which cardiac state and frequency band drove a prediction. It occludes the audio itself, so it suits any model."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.special import logit

from heartnet.audio.filtering import RATE, band_pass
from heartnet.audio.loading import Audio, as_audio
from heartnet.core.errors import AudioError
from heartnet.models.pipeline import Pipeline
from heartnet.models.prediction import PipelineResult, Prediction
from heartnet.segmentation.states import S1, STATE_NAMES

BAND_EDGES = (10, 60, 120, 250, 1000)
_BACKGROUND_SHARE = 0.4  # the share of the time in which a band is assumed to hold only background noise
_FADE = np.hanning(RATE // 50 + 1)  # a sudden change of level would itself be a click


@dataclass
class Explanation:
    """How strongly each cardiac state and frequency band supports the predicted `label`."""

    label: str
    support: np.ndarray  # (state, band): the log-odds that the label loses when that part is quietened
    by_state: np.ndarray | None = None  # the same for each whole state

    def sentence(self) -> str:
        """One sentence that names the most influential state and band."""
        # A murmur that fills several bands is still detected when any one is quietened, so whole states are compared.
        by_state = self.support.max(axis=1) if self.by_state is None else self.by_state
        state = int(by_state.argmax() if by_state.max() > 0 else by_state.argmin())
        band = int((self.support[state] * np.sign(by_state[state])).argmax())
        effect = "speaks for" if by_state[state] > 0 else "speaks against"
        return (
            f"Most influential: {STATE_NAMES[state + S1]}, {BAND_EDGES[band]}–{BAND_EDGES[band + 1]} Hz; "
            f"its sound {effect} '{self.label}'"
        )


def explain(pipeline: Pipeline, samples: Audio | np.ndarray, prediction: Prediction) -> Explanation | None:
    """Explain a prediction by quietening each state and band in turn. Returns None if the prediction is `unsure`.

    Args:
        pipeline: The trained model.
        samples: What `load_audio` returned, or its samples.
        prediction: The model's prediction for those samples. Its segmentation is held fixed.
    """
    if not prediction.probabilities or prediction.segmentation is None or not pipeline.task.probabilistic:
        return None
    predicted = dict(zip(pipeline.classes, pipeline.task.targets([prediction.label])[0]))
    label = max(pipeline.classes, key=lambda name: (predicted[name], prediction.probabilities[name]))
    audio = as_audio(samples)
    known = prediction.result or PipelineResult()
    begun = PipelineResult(prediction.segmentation, location=known.location, columns=known.columns)
    checked = pipeline.apply(audio, until="quality", resume=begun)
    fixed = pipeline.apply(audio, until="segmentation", resume=replace(checked, reason=""))  # it was already accepted
    usable = fixed.usable
    if usable is None:
        raise AudioError(fixed.reason)
    samples = usable.samples

    def log_odds(sound: np.ndarray) -> float:
        changed = pipeline.apply(audio, resume=replace(fixed, usable=replace(usable, samples=sound.astype(np.float32))))
        if changed.probabilities is None:
            raise AudioError(changed.reason)
        return float(logit(np.clip(changed.probabilities[pipeline.classes.index(label)], 1e-6, 1 - 1e-6)))

    states = usable.states.states_at(np.arange(len(samples)) / RATE)
    masks = [
        np.convolve(states == state, _FADE / _FADE.sum(), "same").astype(np.float32) for state in range(S1, S1 + 4)
    ]
    bands = [band_pass(samples, low, high if high < RATE / 2 else None, order=8) for low, high in pairwise(BAND_EDGES)]
    excess = [_above_background(band, states > 0) for band in bands]
    quieter = [[log_odds(samples - mask * cut) for cut in [*excess, sum(excess)]] for mask in masks]
    lost = log_odds(samples) - np.array(quieter)
    return Explanation(label, lost[:, :-1], lost[:, -1])


def _above_background(band: np.ndarray, heart: np.ndarray) -> np.ndarray:
    """The part of `band` that exceeds its background. A fixed attenuation would preserve a murmur's shape."""
    power = np.convolve(band**2, _FADE / _FADE.sum(), "same") + 1e-20
    background = np.quantile(power[heart], _BACKGROUND_SHARE)
    return band * np.maximum(1 - np.sqrt(background / power), 0)
