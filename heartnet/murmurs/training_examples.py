"""The murmur network's training examples: the average of some of a recording's beats, after data augmentation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from heartnet.datasets.examples import Examples
from heartnet.features.beat_spectrograms import BINS, lengths_of, spectrograms_of
from heartnet.murmurs import labels, placed_sounds, remaking, splicing
from heartnet.murmurs.average_beat import S2_BINS, SYSTOLE_BINS, average_beat
from heartnet.murmurs.host import Host
from heartnet.murmurs.microphones import band_limited, through_microphone

SIMULATED = "simulated"
_SHARE_OF_KIND = np.array([1.0, 0.55, 0.09])  # within a source: without the finding, with it, and not known
_FEW_BEATS, _MOST_BEATS = 6, 32
_CLIP_SHARE, _NOISE_SHARE, _LOOPED_SHARE = 0.15, 0.35, 0.09
_FAST_SHARE, _FORCEFUL_SHARE = 0.25, 0.5  # the second is a share of the fast hearts
_LOOK_ALIKE_SHARE, _EXTRA_SOUND_SHARE = 0.18, 0.08  # the second is for each of the three sounds
_SWAPPED_SHARE, _SHIFTED_SHARE = 0.04, 0.05
_BAND_LIMITED_SHARE, _BAND_LIMITS = 0.2, (370, 800)  # hertz
_DESCRIPTION = slice(labels.SYSTOLIC_TIMING.start, labels.OUTLINE.stop)  # the timings and the outline
_SPLICED_PHASES = {"systolic": 0.4, "diastolic": 0.47, "continuous": 0.13}


@dataclass
class Heart:
    """The `rows` of `BeatSpectrograms` of one recording, and its `targets`."""

    rows: np.ndarray
    targets: np.ndarray


class MurmurExamples:
    """Draws random training examples for the murmur network, as average-beat spectrograms and their targets.

    Args:
        hearts: The real recordings, followed by the simulated ones.
        recorded: How many of the `hearts` are real. Their systolic murmurs lend their spectra to synthetic murmurs.
        spliced: The share of murmur-free examples to which a synthetic murmur is added.
        microphones: The share of examples that pass through a random simulated microphone.
    """

    def __init__(self, hearts: Sequence[Heart], recorded: int, spliced: float, microphones: float) -> None:
        self.hearts, self.spliced, self.microphones = hearts, spliced, microphones
        self.recorded = recorded
        self.lengths = [np.median(lengths_of(heart.rows), axis=0) for heart in hearts]
        donors = [index for index in range(recorded) if hearts[index].targets[labels.SYSTOLIC] == 1]
        spectra = [
            splicing.donated_spectrum(Host(np.exp(spectrograms_of(hearts[i].rows)), self.lengths[i])) for i in donors
        ]
        self.donors = [spectrum for spectrum in spectra if spectrum is not None]

    def __call__(self, index: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The input and targets of a random example from the heart `index`."""
        targets = self.hearts[index].targets.copy()
        host = _drawn_host(self.hearts[index].rows, self.lengths[index], rng)
        host = _remade(host, targets, rng)
        noisy = rng.random() < _NOISE_SHARE
        if noisy:
            host = host.plus(self._noise(host, targets[labels.MURMUR] != 0, rng))
            targets[labels.POOR] = np.nan
            targets[labels.EXTRA_SOUNDS][targets[labels.EXTRA_SOUNDS] == 1] = np.nan
        host, highest_murmur = self._with_murmurs(host, targets, rng)
        host = self._with_short_sounds(host, targets, rng)
        if not noisy and rng.random() < _LOOPED_SHARE:  # a breath that came with every beat would be a murmur
            host = remaking.looped(host, rng)
            targets[labels.POOR] = np.nan
        power = through_microphone(host.power, host.widths, rng) if rng.random() < self.microphones else host.power
        # Every class loses its high bands equally often, so their absence is no clue. A murmur up there is then lost.
        if index < self.recorded and rng.random() < _BAND_LIMITED_SHARE:
            highest = rng.uniform(*_BAND_LIMITS)
            power = band_limited(power, highest, rng)
            if highest_murmur > 0.7 * highest:
                targets[:] = np.nan
        return average_beat(_misplaced(power, targets, rng), host.lengths), targets

    def _with_murmurs(self, host: Host, targets: np.ndarray, rng: np.random.Generator) -> tuple[Host, float]:
        """At times, add synthetic murmurs and update the `targets`. Also returns the highest pitch among them."""
        added = []
        if targets[labels.MURMUR] == 0 and rng.random() < self.spliced:
            phase = str(rng.choice(list(_SPLICED_PHASES), p=list(_SPLICED_PHASES.values())))
            murmur, own = splicing.murmur(host, phase, self.donors, rng)
            # The murmur may hide the extra sounds.
            own[labels.EXTRA_SOUNDS] = np.where(targets[labels.EXTRA_SOUNDS] == 0, 0, np.nan)
            targets[:] = own
            added.append(murmur)
        if targets[labels.SYSTOLIC] == 1 and targets[labels.DIASTOLIC] == 0 and rng.random() < self.spliced / 2:
            murmur, second = splicing.murmur(host, "diastolic", self.donors, rng)
            targets[[labels.DIASTOLIC, labels.LOUD, labels.POOR]] = 1, np.nan, np.nan
            targets[labels.DIASTOLIC_TIMING] = second[labels.DIASTOLIC_TIMING]
            targets[labels.OUTLINE][S2_BINS[0] :] = second[labels.OUTLINE][S2_BINS[0] :]
            added.append(murmur)
        if not added:
            return host, 0.0
        return host.plus(np.sum(added, axis=0)), max(host.hz[murmur[0].sum(axis=0).argmax()] for murmur in added)

    def _with_short_sounds(self, host: Host, targets: np.ndarray, rng: np.random.Generator) -> Host:
        """At times, add extra sounds and their look-alikes, and update the `targets`."""
        added = []
        for number, name in enumerate(labels.SOUNDS):
            if rng.random() < _EXTRA_SOUND_SHARE:
                sound, targets[labels.EXTRA_SOUNDS][number] = placed_sounds.extra_sound(host, name, rng)
                added.append(sound)
        while rng.random() < _LOOK_ALIKE_SHARE:
            added.append(placed_sounds.look_alike(host, self.donors, rng))
        if added and targets[labels.ABNORMAL] == 0:  # a gallop is no murmur, but neither is it normal
            targets[labels.ABNORMAL] = np.nan
        return host.plus(np.sum(added, axis=0)) if added else host

    def _noise(self, host: Host, may_hold_murmur: bool, rng: np.random.Generator) -> np.ndarray:
        noise = splicing.background_noise(host, self.donors, rng)
        if not may_hold_murmur:
            return noise
        bearable = host.background + 0.15 * host.usual[SYSTOLE_BINS[2:-2]].mean(axis=0)  # the label must still hold
        return noise / max(1.0, float(np.max(noise.mean(axis=(0, 1)) / bearable)))


def draw_weights(data: Examples, truth: np.ndarray, shares: Mapping[str, float]) -> np.ndarray:
    """Sampling weights that give each source its share and the same mix of findings, so that the device is no clue."""
    kinds = np.nan_to_num(truth, nan=2).astype(int)
    weights = np.zeros(len(data))
    for source in np.unique(data.sources):
        here = data.sources == source
        weights[here] = _SHARE_OF_KIND[kinds[here]] / np.bincount(kinds[here])[kinds[here]] * data.repeats[here]
        weights[here] *= shares.get(source, 1.0) / max(weights[here].sum(), 1e-12)
    return weights


def augmented_average_beat(rows: np.ndarray, microphones: float, rng: np.random.Generator) -> np.ndarray:
    """The average of some beats in `rows`. A simulated microphone is applied with probability `microphones`."""
    host = _drawn_host(rows, np.median(lengths_of(rows), axis=0), rng)
    power = through_microphone(host.power, host.widths, rng) if rng.random() < microphones else host.power
    return average_beat(power, host.lengths)


def _drawn_host(rows: np.ndarray, lengths: np.ndarray, rng: np.random.Generator) -> Host:
    varied = lengths * np.exp(rng.normal(0, 0.06, 4))
    return Host(np.exp(spectrograms_of(_some_beats(rows, rng))), varied)


def _some_beats(rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    count = rng.integers(2, _FEW_BEATS + 1) if rng.random() < _CLIP_SHARE else rng.integers(_FEW_BEATS, _MOST_BEATS) + 1
    if count >= len(rows):
        return rows
    if rng.random() < 0.5:
        return rows[rng.permutation(len(rows))[:count]]
    start = rng.integers(len(rows) - count + 1)
    return rows[start : start + count]


def _remade(host: Host, targets: np.ndarray, rng: np.random.Generator) -> Host:
    """At times, speed the heart up or make its S1 louder. The `targets` that may no longer hold become unknown."""
    has_no_murmur = targets[labels.MURMUR] == 0
    if rng.random() < _FAST_SHARE and host.lengths.sum() > 1.3 * remaking.FAST_CYCLES[0]:
        host = remaking.sped_up(host, rng)
        targets[labels.EXTRA_SOUNDS] = np.nan
        if not has_no_murmur:
            targets[_DESCRIPTION] = np.nan
    if rng.random() < _FORCEFUL_SHARE * (1 if host.is_fast else 0.1):
        # A long tail could hide a real murmur. Synthetic ones are added later, loud enough to stand out of it.
        host = remaking.with_forceful_s1(host, has_no_murmur and rng.random() < 0.6, rng)
        targets[labels.LOUD] = np.nan
    return host


def _misplaced(power: np.ndarray, targets: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """At times, imitate a segmenter's errors and update the `targets`: swap S1 and S2, or shift the boundaries."""
    bins, kind = power.shape[1], rng.random()
    if kind > _SWAPPED_SHARE + _SHIFTED_SHARE:
        return power
    if targets[labels.MURMUR] != 0:
        targets[_DESCRIPTION] = np.nan
    targets[labels.EXTRA_SOUNDS] = np.nan
    if kind < _SWAPPED_SHARE:  # this also turns real systolic murmurs into diastolic ones, which are scarce
        targets[[labels.SYSTOLIC, labels.DIASTOLIC]] = targets[[labels.DIASTOLIC, labels.SYSTOLIC]]
        return np.roll(power, bins // 2, axis=1)
    shifts = np.interp(np.arange(bins), np.cumsum(BINS), rng.normal(0, 1, len(BINS)), period=bins)
    return power[:, np.rint(np.arange(bins) + shifts).astype(int) % bins]
