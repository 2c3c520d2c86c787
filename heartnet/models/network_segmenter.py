"""A segmenter around any network that gives each frame a logit for S1, systole, S2 and diastole."""

from dataclasses import dataclass, field

import numpy as np
import torch

from heartnet.audio.filtering import RATE
from heartnet.models.adapter import Adapter
from heartnet.networks import dilated  # noqa: F401 - a saved segmenter finds its network among imported modules
from heartnet.segmentation.base import Segmenter
from heartnet.segmentation.cycle_decoding import decode_cycles
from heartnet.segmentation.states import FRAME_RATE, Segmentation

HOP = RATE // FRAME_RATE
_WINDOWS_AT_ONCE = 64


@dataclass
class NetworkSegmenter(Segmenter):
    """Decodes the mean probabilities of its `members`, which are trained networks, as the `neural` segmenter does."""

    members: list[Adapter] = field(default_factory=list)

    def segment(self, samples: np.ndarray) -> Segmentation:
        seconds = len(samples) / RATE
        if not samples.any():
            return Segmentation.unusable(seconds)
        cardiac = np.mean([_probabilities(member, samples) for member in self.members], axis=0)
        beats = decode_cycles(np.pad(cardiac, ((0, 0), (1, 0))))  # it knows no state 0
        confidence = beats.confidence[beats.beat_of_run]
        return Segmentation.from_runs(beats.starts / FRAME_RATE, beats.states, seconds, confidence)


def _probabilities(member: Adapter, samples: np.ndarray) -> np.ndarray:
    """(frame, state) at the decoder's rate. The network only gets windows of the length that it was trained on."""
    width, count = member.row_shape[-1] // HOP, -(-len(samples) // HOP)
    padded = torch.tensor(np.pad(samples, (0, max(count, width) * HOP - len(samples))), dtype=torch.float32)
    starts = np.linspace(0, max(count - width, 0), -(-2 * max(count - width, 0) // width) + 1).astype(int)
    total, trust = np.zeros((max(count, width), 4)), np.hanning(width + 2)[1:-1, None]  # edges lack context
    for group in np.array_split(starts, -(-len(starts) // _WINDOWS_AT_ONCE)):
        with torch.no_grad():
            logits = member.trained(torch.stack([padded[None, start * HOP : (start + width) * HOP] for start in group]))
        mode = "area" if logits.shape[-1] >= 2 * width else "linear"
        for start, own in zip(group, torch.nn.functional.interpolate(logits.softmax(dim=1), width, mode=mode)):
            total[start : start + width] += trust * own.T.numpy()
    return (total / total.sum(axis=1, keepdims=True))[:count]
