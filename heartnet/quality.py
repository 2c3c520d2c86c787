"""The quality check: detect heart sounds, keep the usable audio, and refuse what is too poor for a prediction."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from heartnet.audio.filtering import RATE
from heartnet.audio.loading import MIN_SECONDS, Audio
from heartnet.audio.spectra import bin_means, low_mel_power
from heartnet.core.errors import AudioError
from heartnet.core.stage import Stage, fitted, setting
from heartnet.features.beats import chosen_cycles
from heartnet.segmentation.api import detect_heart, segment_checked
from heartnet.segmentation.base import Segmenter
from heartnet.segmentation.evidence import no_heart_reason
from heartnet.segmentation.heart_only import heart_only, whole_beats
from heartnet.segmentation.states import FRAME_RATE, Segmentation

LOWEST_PREDICTED_RATE = 800
_ENOUGH_SHARE, _ENOUGH_SECONDS = 0.4, 6.0
_FEWEST_FLAGS = 10


@dataclass
class UsableAudio:
    """The part of a recording that a prediction is made from.

    Args:
        samples: Preprocessed, at 2 kHz.
        states: The segmentation of `samples`.
        detector: The segmenter that found `states`; None where the caller gave them.
        joined: Whether several stretches were joined, with state 0 between them.
        starts: The second of the recording at which each stretch began; None where nothing was cut out.
    """

    samples: np.ndarray
    states: Segmentation
    detector: Segmenter | None
    joined: bool
    starts: np.ndarray | None = None

    def on_original_clock(self, cycles: np.ndarray) -> np.ndarray:
        """Convert (cycle, 5) seconds in `samples` to seconds in the recording."""
        if self.starts is None:
            return cycles
        own_starts = self.states.stretches()[:, 0]
        stretch = np.searchsorted(own_starts, cycles.mean(axis=1)) - 1
        return cycles + (self.starts - own_starts)[stretch, None]

    def cut_alike(self, signal: np.ndarray) -> np.ndarray:
        """Another `signal` of the whole recording, cut and joined so that it is aligned with `samples`."""
        if self.starts is None:
            return signal
        own_starts, places = self.states.stretches()[:, 0], np.arange(len(self.samples))
        stretch = np.searchsorted(np.rint(own_starts * RATE), places, side="right") - 1
        return signal.take(places + np.rint((self.starts - own_starts) * RATE).astype(int)[stretch], mode="clip")

    def segmented_by(self, segmenter: Segmenter) -> Segmentation:
        """Segment `samples` with any `segmenter`. States that the caller gave stand in for every segmenter's."""
        if self.detector is None or segmenter is self.detector:
            return self.states
        found = segmenter.segment(self.samples)
        return found.within(self.states.stretches()) if self.joined else found

    @cached_property
    def measures(self) -> np.ndarray:
        """The learned check's inputs: the segmenter's confidence, the contrast of S1 and S2, and the beats' spread.

        None of them depends on the recording's length or gain.
        """
        confidence, cycles = self.states.beat_confidence(), chosen_cycles(self.states)
        log_power = np.log(low_mel_power(self.samples).reshape(-1, 4, 4).mean(axis=2) + 1e-4)
        states = bin_means(log_power, cycles * FRAME_RATE)  # (beat, state, band)
        contrast = np.median(states[:, [0, 2]] - states[:, 3:], axis=0)
        lengths = np.log(np.diff(cycles))
        doubt = np.log(1.01 - np.r_[confidence.mean(), np.quantile(confidence, [0.1, 0.5, 0.9])])
        return np.r_[
            doubt,
            self.states.usable_share,
            contrast.ravel(),
            states.std(axis=0).mean(axis=1),
            np.log(lengths.std(axis=0) + 0.03),
        ]


@dataclass
class QualityCheck(Stage):
    """Refuses a recording that holds no heart sound and, optionally, one of poor quality.

    Args:
        segmenter: Detects the heart sounds.
        learn: Learn to predict the training data's quality flags, if it has any.
        poor_above: With `learn`, refuse a recording whose probability of being flagged exceeds this value.
        heart_only: Apply the acceptance rule of `segment`, and predict from the accepted stretches alone. Without it,
            a recording needs 6 s or 40% of heart sound, and is then used whole.
    """

    segmenter: Segmenter = field(default_factory=Segmenter)
    learn: bool = False
    poor_above: float = setting(0.7, 0, 1)
    heart_only: bool = False
    coefficients: np.ndarray | None = fitted()  # of a logistic regression on the measures, with the intercept last

    def detect_heart(self, audio: Audio) -> Segmentation:
        """Segment the whole recording. The result has a `reason` if it holds too little heart sound.

        Raises:
            AudioError: The recording is a clip that holds no whole cycle.
        """
        if not self.heart_only:
            found = segment_checked(self.segmenter, audio.samples)
            return found if _enough_share(found) else replace(found, reason=no_heart_reason(audio.samples))
        found = detect_heart(self.segmenter, audio.samples)
        if not found.reason:
            found.require_cycles()
        return found

    def usable_audio(self, audio: Audio, found: Segmentation) -> UsableAudio:
        """Cut out the stretches of `audio` in which a heart was `found`."""
        if found.given:
            found = _without_scraps(found)
        detector = None if found.given else self.segmenter
        if not self.heart_only:
            return UsableAudio(audio.samples, found, detector, joined=False)
        samples, states = heart_only(audio, found)
        return UsableAudio(samples, states, detector, joined=not states.states.all(), starts=whole_beats(found)[:, 0])

    def fit(self, measures: np.ndarray, poor: np.ndarray) -> None:
        from sklearn.linear_model import LogisticRegression

        if self.learn and min(poor.sum(), (~poor).sum()) >= _FEWEST_FLAGS:
            mean, deviation = measures.mean(axis=0), measures.std(axis=0) + 1e-6
            regression = LogisticRegression(C=0.3, max_iter=1000).fit((measures - mean) / deviation, poor)
            slopes = regression.coef_[0] / deviation
            self.coefficients = np.r_[slopes, regression.intercept_[0] - slopes @ mean]

    def poor_probability(self, measures: np.ndarray) -> float:
        if self.coefficients is None:
            return 0.0
        return float(0.5 + 0.5 * np.tanh((measures @ self.coefficients[:-1] + self.coefficients[-1]) / 2))

    def poor_reason(self, measures: np.ndarray) -> str:
        """Why the learned check refuses a recording with these `measures`; empty if it does not."""
        probability = self.poor_probability(measures)
        return f"poor signal quality (probability {probability:.2f})" if probability > self.poor_above else ""


def low_rate_reason(audio: Audio) -> str:
    """Why `audio` is sampled too slowly to be classified; empty if it is not."""
    rate = audio.original_rate
    if rate >= LOWEST_PREDICTED_RATE:
        return ""
    return f"a sample rate of {rate:g} Hz is too low to detect a murmur, which needs {LOWEST_PREDICTED_RATE} Hz"


def _enough_share(found: Segmentation) -> bool:
    """The acceptance rule of the models that were saved without `heart_only`."""
    share = found.usable_share
    if share >= 0.5:
        found.require_cycles()
    return len(found.cycles()) > 0 and (share >= _ENOUGH_SHARE or share * found.seconds >= _ENOUGH_SECONDS)


def _without_scraps(given: Segmentation) -> Segmentation:
    """An annotation may have stretches that are too short to filter, which a segmenter's never has."""
    stretches = given.stretches()
    kept = given.within(stretches[np.ptp(stretches, axis=1) >= MIN_SECONDS])
    if not len(kept.cycles()):
        raise AudioError("the given segmentation holds no complete heart cycle")
    return replace(kept, given=True)
