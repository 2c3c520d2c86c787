"""Simulated training data for the murmur network. It adds what real datasets lack: clean, looped and extreme sounds."""

from functools import cache, partial

import numpy as np

import heartnet
from heartnet.audio.loading import load_audio
from heartnet.core.cache import Arrays, Cache
from heartnet.core.files import hash_values
from heartnet.core.parallel import map_in_order
from heartnet.datasets.base import ExtraSound, MurmurLabel
from heartnet.datasets.simulator.heart import SIMULATOR_RATE, Subject, record
from heartnet.datasets.simulator.varied_hearts import varied_heart
from heartnet.features.beat_spectrograms import lengths_of
from heartnet.murmurs.average_beat import FEATURES_BY_BANDS
from heartnet.murmurs.extra_sounds import has_room_for
from heartnet.murmurs.labels import ABNORMAL, EXTRA_SOUNDS, SOUNDS, targets_of
from heartnet.murmurs.training_examples import Heart
from heartnet.segmentation.api import detect_heart, load_segmenter
from heartnet.segmentation.states import SYSTOLE

_SECONDS, _SEED = 8, 5
_LEAST_AGREEMENT = 0.7
_PAST_S2 = 1.25  # a systolic murmur that ends later, as a share of systole, is audible in diastole too


@cache
def simulated_hearts(count: int, bands: int) -> list[Heart]:
    """Simulate `count` hearts, and keep the well-segmented ones with a clear murmur label. Every fit gets the same."""
    return [heart for heart in map_in_order(partial(_heart, bands), range(count), "simulating hearts") if heart]


def shared_hearts(count: int, bands: int, shared: Cache) -> list[Heart]:
    """The `simulated_hearts`, which only one of the jobs with the same `shared` cache simulates."""

    def simulate() -> Arrays:
        hearts = enumerate(simulated_hearts(count, bands))
        return {f"{number}/{name}": array for number, heart in hearts for name, array in vars(heart).items()}

    arrays = shared.get("hearts", hash_values(heartnet.__version__, count, bands), simulate)
    return [Heart(arrays[f"{number}/rows"], arrays[f"{number}/targets"]) for number in range(len(arrays) // 2)]


def _heart(bands: int, number: int) -> Heart | None:
    """Simulate one heart. Its states come from the neural segmenter, as in inference, and not from the simulator."""
    rng = np.random.default_rng([_SEED, number])
    subject = varied_heart(rng)
    sound, truth = record(subject, _SECONDS, rng)
    samples, label = load_audio(sound, SIMULATOR_RATE).samples, _label(subject, FEATURES_BY_BANDS[bands].high)
    found = detect_heart(load_segmenter("neural"), samples)
    systoles = found.cycles()[:, 1:3].mean(axis=1)
    if label.present is None or not len(systoles) or np.mean(truth.states_at(systoles) == SYSTOLE) < _LEAST_AGREEMENT:
        return None
    targets, condition = targets_of(label), subject.condition
    if label.present or (subject.rhythm == "sinus" and not condition.clicks and not condition.fixed_split):
        targets[ABNORMAL] = label.present
    rows = FEATURES_BY_BANDS[bands].extract(samples, found).astype(np.float32)
    lengths = np.median(lengths_of(rows), axis=0)
    targets[EXTRA_SOUNDS] = [_target_of(name, subject) if has_room_for(name, lengths) else np.nan for name in SOUNDS]
    return Heart(rows, targets)


def _target_of(name: ExtraSound, subject: Subject) -> float:
    """1 if the subject has this extra sound and nothing hides it, 0 if it has none, and otherwise NaN."""
    clicks = subject.condition.clicks
    own = [click for click in clicks if click.name == name]
    if not own:
        return np.nan if any(click.metallic for click in clicks) else 0.0
    murmurs = [murmur for murmur in subject.condition.murmurs if murmur.phase in (own[0].phase, "cycle")]
    drowned = any(murmur.span[0] < own[0].share + 0.02 or name != "click" for murmur in murmurs)
    return np.nan if drowned or _is_noisy(subject) or subject.resonance_hz else 1.0


def _is_noisy(subject: Subject) -> bool:
    return subject.snr_db < 15 or (subject.breaths_db is not None and subject.breaths_db > -5)


def _label(subject: Subject, highest_hz: float) -> MurmurLabel:
    murmurs = subject.condition.murmurs
    if not murmurs:
        return MurmurLabel(present=False)
    too_high = any(murmur.band[0] * subject.pitch > 0.8 * highest_hz for murmur in murmurs)
    under_breaths = subject.breaths_db is not None and subject.breaths_db > 0
    if too_high or under_breaths or subject.grade < 2 or (subject.grade < 4 and _is_noisy(subject)):
        return MurmurLabel()
    phases = {murmur.phase for murmur in murmurs}
    runs_on = any(murmur.span[1] > _PAST_S2 for murmur in murmurs)
    diastolic = True if phases != {"systole"} else None if runs_on else False
    return MurmurLabel(present=True, systolic=phases != {"diastole"}, diastolic=diastolic)
