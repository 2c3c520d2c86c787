"""What makes a murmur result `unsure`, and the measures of a recording's beats that reveal it."""

import numpy as np

from heartnet.core.order_statistics import median
from heartnet.features.beat_spectrograms import confidence_of, lengths_of, spectrograms_of
from heartnet.murmurs import labels
from heartnet.murmurs.average_beat import DIASTOLE_BINS, S2_BINS, SYSTOLE_BINS, background, beat_quantiles

NOISY = "the heart is too faint or too noisy to rule out a murmur"
ONE_BEAT = "one beat cannot rule out a murmur"
FAST = "at this heart rate, a faint murmur cannot be told from the normal sound of fast flow"
LOOPED = "the recording repeats one beat, so a faint murmur cannot be told from that beat's noise"

_FAST_BPM = (110, 130)
_FEWEST_LOOPED, _MOST_COMPARED = 3, 8  # beats
_LOOPED_SPREAD = 0.45  # of the log power between louder and quieter beats; in real recordings it is 0.75 or more
_NOISELESS = 1e-5  # of the loudest moment's power: a background this faint cannot pass for a murmur
_OVER_S2 = 4  # in power: 6 dB
_LOW_BANDS = slice(1, 12)  # up to about 400 Hz, which every recording holds


def fastness(rows: np.ndarray) -> float:
    """How fast the beats in `rows` are: 0 up to 110 bpm, rising to 1 at 130 bpm."""
    return float(np.interp(60 / median(lengths_of(rows).sum(axis=1)), _FAST_BPM, (0, 1)))


def loops_its_noise(rows: np.ndarray) -> bool:
    """Whether the beats in `rows` have an audible background that is the same in all of them."""
    if len(rows) < _FEWEST_LOOPED:
        return False
    quieter, usual, louder = beat_quantiles(np.exp(spectrograms_of(rows[:_MOST_COMPARED])))
    spread = median((louder - quieter)[DIASTOLE_BINS[2:-2], _LOW_BANDS].ravel())
    return bool(spread < _LOOPED_SPREAD and np.exp(background(usual)).sum() > _NOISELESS)


def s2_may_be_an_s3(rows: np.ndarray) -> bool:
    """Whether a sound in the second half of systole far outweighs S2. It may be the real S2, with an S3 after it."""
    power = np.exp(beat_quantiles(np.exp(spectrograms_of(rows[:_MOST_COMPARED])))[1]).sum(axis=1)
    return bool(power[SYSTOLE_BINS[len(SYSTOLE_BINS) // 2 :]].max() > _OVER_S2 * power[S2_BINS].max())


def signs_of_poor_sound(outputs: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The network's own view, the segmenter's doubt, how near the sound comes to a murmur, and last the rate."""
    doubt = np.log(1.01 - confidence_of(rows).mean())
    return np.array([outputs[labels.POOR], doubt, min(outputs[labels.MURMUR], 0), fastness(rows)])
