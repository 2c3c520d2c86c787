"""What makes a murmur result `unsure`, and the measures of a recording's beats that reveal it."""

import numpy as np
from scipy import ndimage

from heartnet.core.arrays import median, quantile
from heartnet.features.beat_spectrograms import confidence_of, lengths_of, spectrograms_of
from heartnet.murmurs import labels
from heartnet.murmurs.average_beat import (
    DIASTOLE_BINS,
    S2_BINS,
    SYSTOLE_BINS,
    background,
    beat_quantiles,
    murmur_bands,
)

NOISY = "the heart is too faint or too noisy to rule out a murmur"
ONE_BEAT = "one beat cannot rule out a murmur"
FAST = "at this heart rate, a faint murmur cannot be told from the normal sound of fast flow"
LOOPED = "the recording repeats one beat, so a faint murmur cannot be told from that beat's noise"
INAUDIBLE = "a soft murmur could not have been heard: between 150 and 500 Hz, the recording is too muffled or too noisy"
WANDERING = "a sound like a murmur does not keep its place in a clear heartbeat, so it may come from elsewhere"
SILENCED = "the background noise stops in systole, as if it had been cut out, and what is left passes for a murmur"

_FAST_BPM = (110, 130)
_FEWEST_LOOPED, _MOST_COMPARED = 3, 8  # beats
_LOOPED_SPREAD = 0.45  # of the log power between louder and quieter beats; in real recordings it is 0.75 or more
_NOISELESS = 1e-5  # of the loudest moment's power: a background this faint cannot pass for a murmur
_OVER_S2 = 4  # in power: 6 dB
_LOW_BANDS = slice(1, 12)  # up to about 400 Hz, which every recording holds
_GAPS = np.r_[SYSTOLE_BINS[1:-1], DIASTOLE_BINS[2:-1]]  # the bins that S1 and S2 leave free
_LEAST_CONFIDENCE = 0.5  # the segmenter's; it is higher in 99 of 100 real murmurs
_STEADY_BEATS, _MOST_MOVED = 5, 0.4  # the second is relative to the beats in which the sound keeps its place
_FADED, _AS_LOUD = 1.4, 0.3  # log power: 6 dB and 1 dB below the murmur
_SILENCED_BY, _LEVEL_WITHIN = 2.0, 1.25  # log power: 9 dB, by which a background is also below S1; and 5 dB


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


def look_alike(rows: np.ndarray, site: slice, outputs: np.ndarray, usual: np.ndarray) -> str:
    """Why what sounds like a murmur at one `site` of a recording's `rows` may be none; empty if nothing says so."""
    if _systole_is_silenced(usual):
        return SILENCED
    unclear = confidence_of(rows[site]).mean() < _LEAST_CONFIDENCE
    return WANDERING if unclear or _wanders(rows, site, outputs, usual) else ""


def _wanders(rows: np.ndarray, site: slice, outputs: np.ndarray, usual: np.ndarray) -> bool:
    """Whether the sound lies elsewhere in many of the recording's beats.

    A murmur may be missing at another location, but it does not turn up in another part of the beat, as footsteps do.
    """
    place = labels.outline_of(outputs, _GAPS)[_GAPS]
    if place.all():
        return False
    levels = (spectrograms_of(rows) @ murmur_bands(usual, _GAPS[place]))[:, _GAPS]
    levels = ndimage.median_filter(levels, (_STEADY_BEATS, 1), mode="mirror")
    here = levels[:, place].mean(axis=1)
    elsewhere = ndimage.uniform_filter1d(levels, int(np.clip(place.sum(), 2, 4)))[:, ~place].max(axis=1)
    murmur, quiet = median(here[site]), quantile(median(levels[site]), 0.2)
    kept = here > max(murmur - _FADED, (murmur + quiet) / 2)
    return bool(np.sum(~kept & (elsewhere > murmur - _AS_LOUD)) > _MOST_MOVED * kept.sum())


def _systole_is_silenced(usual: np.ndarray) -> bool:
    """Whether diastole holds a level sound, and systole not even rumble. A real diastolic murmur swells or fades."""
    level, late = np.logaddexp.reduce(usual, axis=1), DIASTOLE_BINS[3:-1]
    # A murmur's course may show only in the whole level, or only above the rumble. The loudest bin may be a gallop.
    courses = np.sort([level[late], usual[late, 3:14].mean(axis=1)])[:, :-1]
    silent = median(usual[SYSTOLE_BINS, 0]) + _SILENCED_BY < median(usual[late, 0])
    return bool(silent and median(level[late]) < -_SILENCED_BY and np.ptp(courses, axis=1).max() < _LEVEL_WITHIN)


def s2_may_be_an_s3(usual: np.ndarray) -> bool:
    """Whether a sound in the second half of systole far outweighs S2. It may be the real S2, with an S3 after it."""
    power = np.exp(usual).sum(axis=1)
    return bool(power[SYSTOLE_BINS[len(SYSTOLE_BINS) // 2 :]].max() > _OVER_S2 * power[S2_BINS].max())


def signs_of_poor_sound(outputs: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The network's own view, the segmenter's doubt, how near the sound comes to a murmur, and last the rate."""
    doubt = np.log(1.01 - confidence_of(rows).mean())
    return np.array([outputs[labels.POOR], doubt, min(outputs[labels.MURMUR], 0), fastness(rows)])
