"""What the listener made of one recording. Prediction and training both take their first steps from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from heartnet.audio.spectra import bin_means, low_mel_power
from heartnet.features.beats import chosen_cycles
from heartnet.segmentation.base import Segmenter
from heartnet.segmentation.states import FRAME_RATE, Segmentation


@dataclass
class Hearing:
    """The sound from which a recording is answered, and its states as the `listener` heard them."""

    samples: np.ndarray
    states: Segmentation
    listener: Segmenter
    joined: bool  # it is several stretches, with state 0 between them
    starts: np.ndarray | None = None  # where each of those began in the recording

    def on_original_clock(self, cycles: np.ndarray) -> np.ndarray:
        """(cycle, 5) seconds in `samples`, as seconds in the recording."""
        if self.starts is None:
            return cycles
        own_starts = self.states.stretches()[:, 0]
        stretch = np.searchsorted(own_starts, cycles.mean(axis=1)) - 1
        return cycles + (self.starts - own_starts)[stretch, None]

    def segmented_by(self, segmenter: Segmenter) -> Segmentation:
        """The states of `samples` by any `segmenter`."""
        if segmenter is self.listener:
            return self.states
        found = segmenter.segment(self.samples)
        return found.within(self.states.stretches()) if self.joined else found

    @cached_property
    def measures(self) -> np.ndarray:
        """How sure the listener is, how far the sounds stand out, and how alike the beats are.

        None depends on length or gain.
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
