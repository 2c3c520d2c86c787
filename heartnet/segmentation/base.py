from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from heartnet.core.stage import Stage
from heartnet.segmentation.states import Segmentation


@dataclass
class Segmenter(Stage):
    """The base class of every segmenter. A subclass implements `segment`."""

    detects_heart: ClassVar[bool] = False  # whether it reliably gives state 0 to audio without heart sounds

    def segment(self, samples: np.ndarray) -> Segmentation:
        """Divide preprocessed 2 kHz `samples` into cardiac states that cover the recording without gaps."""
        raise NotImplementedError

    def refusal(self, samples: np.ndarray, found: Segmentation) -> str:
        """Why the heartbeats `found` in `samples` cannot be trusted, though they passed the acceptance rule."""
        return ""
