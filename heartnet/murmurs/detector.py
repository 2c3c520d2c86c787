"""The murmur model's stage. It classifies the average beat of each auscultation location (site) in a recording."""

from dataclasses import dataclass, field
from operator import attrgetter
from typing import ClassVar

import numpy as np
from scipy.special import expit

from heartnet.core.arrays import median
from heartnet.core.errors import UsageError
from heartnet.core.parallel import batched
from heartnet.core.stage import added, added_fitted, fitted, setting
from heartnet.datasets.base import MurmurLabel, Task
from heartnet.datasets.examples import Bags, Examples
from heartnet.features.base import Features, Kind
from heartnet.features.beat_spectrograms import BeatSpectrograms, lengths_of, spectrograms_of
from heartnet.models.base import Model, ModelOutput
from heartnet.murmurs import doubts, extra_sounds, labels
from heartnet.murmurs.audibility import audibility, cannot_rule_out
from heartnet.murmurs.average_beat import FEATURES_BY_BANDS, average_beat_of, average_beats_of, usual_of
from heartnet.murmurs.calibration import apply_logistic, fit_logistic, fit_poorness
from heartnet.murmurs.network_numpy import murmur_outputs
from heartnet.murmurs.sites import sites
from heartnet.murmurs.timing import fit_timing, with_timing
from heartnet.murmurs.training_examples import SIMULATED, Heart, MurmurExamples, draw_weights
from heartnet.segmentation.unet_numpy import Weights
from heartnet.tasks.odds import HOPELESS, PLAIN_LOG_ODDS, Verdict, pooled
from heartnet.trainer.context import Context, Learning

_AT_ONCE = 512  # recordings


@dataclass
class Site:
    """A run of beats that sound alike, as they do at one auscultation location, and the model's output for them.

    Args:
        beats: The rows of the recording's features that belong to this site.
        outputs: The networks' mean logits, indexed as in `heartnet.murmurs.labels`. The loudness logit is calibrated.
        verdict: The calibrated log-odds of the finding, and of the sound being too poor to judge.
        doubt: Why the result is `unsure`; empty if it is not.
        extra_sounds: The log-odds of S3, S4 and a click. NaN where they cannot be judged.
        order_in_doubt: Whether S1 and S2 may be exchanged in these beats.
    """

    beats: slice
    outputs: np.ndarray
    verdict: Verdict
    doubt: str
    extra_sounds: np.ndarray = field(default_factory=lambda: np.full(len(labels.SOUNDS), np.nan))
    order_in_doubt: bool = False

    @property
    def log_odds(self) -> float:
        return self.verdict.log_odds


@dataclass
class MurmurDetector(Model):
    """Detects and describes murmurs, with an ensemble of small convolutional networks on the average beat.

    Each network is trained without one inner fold, whose predictions then calibrate the probabilities and thresholds.

    Args:
        stem_layers: One number for each network: how many of its convolutions slide over the frequency bands, 0 to 3.
        channels: The number of channels of each network's first convolution. Later layers widen in proportion.
        epochs: The number of epochs, which the one-cycle learning-rate schedule spans.
        steps: The number of batches in an epoch.
        batch_size: The number of examples in a batch, summed over all processes.
        learning_rate: The peak learning rate of the schedule.
        weight_decay: The optimiser's weight decay, which is decoupled as in AdamW.
        spliced: The share of murmur-free training examples to which a synthetic murmur is added.
        microphones: The share of training examples that pass through a random simulated microphone.
        simulated: The number of hearts that are simulated to add to the training data.
        shares: The sampling weight of each source, by name; the default is 1. `simulated` names the simulated hearts.
        unsure_share: The share of good recordings (those that a dataset's annotators could judge) to call `unsure`.
        fast_margin: How much higher a murmur's log-odds must be in a fast heart, where healthy flow is audible too.
            Short of that, the result is `unsure`.
        looped_weight: Where one beat repeats with its noise, a murmur is `unsure` unless its log-odds times this
            factor reach 1. A factor of 1 turns that off.
        cautious: Answer `unsure` in place of `absent` where a soft sound could not have been heard, and in place of
            `present` where the sound wanders through the beat, or is a background that systole lacks.
    """

    accepts: ClassVar[tuple[Kind, ...]] = ("maps",)
    learning: ClassVar[Learning] = "gradient"
    fewest_beats: ClassVar[int] = 2
    learns_abnormal: ClassVar[bool] = False
    unlabelled: ClassVar[MurmurLabel] = MurmurLabel(present=True)  # for the second class, if it has no annotation
    stem_layers: list[int] = setting([3, 0, 1, 0], 0, 3)
    channels: int = setting(16, 2, 256)
    epochs: int = setting(12, 1, 1e5)
    steps: int = setting(100, 1, 1e6)
    batch_size: int = setting(32, 2, 1e5)
    learning_rate: float = setting(5e-3, 0, 1)
    weight_decay: float = setting(0.05, 0, 10)
    spliced: float = setting(0.22, 0, 1)
    microphones: float = setting(0.8, 0, 1)
    simulated: int = setting(1500, 0, 1e6)
    shares: dict[str, float] = field(default_factory=dict)
    unsure_share: float = setting(0.08, 0, 1)
    fast_margin: float = added(0.0, (0, 10))
    looped_weight: float = added(1.0, (0, 1))
    cautious: bool = added(False)
    networks: list[Weights] = fitted(list)
    classes: int = fitted(int)
    finding: np.ndarray | None = fitted()  # these three come from `fit_logistic`, which may give None
    loudness: np.ndarray | None = fitted()
    poorness: np.ndarray | None = fitted()  # shifted so that a score above 0 means too poor to judge
    extra_offsets: np.ndarray | None = added_fitted()  # without them, every extra sound is `unsure`
    timing: np.ndarray | None = added_fitted()  # without it, the networks' own outputs give the systolic timing

    def check(self, kind: Kind, task: Task) -> None:
        super().check(kind, task)
        task.require_one_finding(f"the model {type(self).__name__}")
        if len(self.stem_layers) < 2:
            raise UsageError(
                "model.stem_layers must list two networks or more, so that each can judge the other's data"
            )

    def check_features(self, features: Features, task: Task) -> None:
        layout = attrgetter("bands", "high", "fine_diastole")
        known = [layout(each) for each in FEATURES_BY_BANDS.values()]
        if not isinstance(features, BeatSpectrograms) or layout(features) not in known:
            raise UsageError(f"the model {type(self).__name__} needs the bands of features=murmur_spectrograms")

    def fit(self, data: Examples, context: Context) -> None:
        judged, folds = data.calibration_folds(len(self.stem_layers))
        self.networks, self.classes, targets = [], len(data.task.classes), self.targets(judged)
        total, counts = np.zeros(targets.shape), np.zeros((len(judged), 1))
        for fold, (stem_layers, (learned, held)) in enumerate(zip(self.stem_layers, folds)):
            if not len(learned):
                raise UsageError("the murmur networks need at least two subjects in every training fold")
            self.networks.append(self._trained(stem_layers, data.part(f"network_{fold}").subset(learned), context))
            if len(held):
                total[held] += murmur_outputs(self.networks[-1], average_beats_of(judged.subset(held).bags))
            counts[held] += 1
        self._calibrate(total / counts, targets, draw_weights(judged, self.truth(targets), self.shares), judged.bags)

    def _trained(self, stem_layers: int, data: Examples, context: Context) -> Weights:
        from heartnet.models.network_training import train_network
        from heartnet.murmurs.network_torch import MurmurNetwork
        from heartnet.murmurs.simulated import shared_hearts
        from heartnet.networks.weights import seeded

        bands = spectrograms_of(data.bags[0]).shape[2]
        targets, simulated = self.targets(data), shared_hearts(self.simulated, bands, context.shared)
        hearts = [*map(Heart, data.bags, targets), *simulated]
        examples = MurmurExamples(hearts, len(data), self.spliced, self.microphones)
        weights = draw_weights(data, self.truth(targets), self.shares)
        weights = np.r_[weights, [self.shares.get(SIMULATED, 1.0) / len(simulated) for _ in simulated]]
        watched = zip(data.validation.bags, self.targets(data.validation)) if data.validation else ()
        validation = [(average_beat_of(rows), known) for rows, known in watched]
        with seeded(data.seed):
            network = MurmurNetwork(self.channels, stem_layers, bands=bands)
        loss = {"multilabel": True, "label_weights": labels.loss_weights(self.learns_abnormal).tolist()}
        descent = {"optimiser": "muon", "weight_decay": self.weight_decay}
        train_network(network, examples, weights, self, data.name, data.seed, context, validation, **loss, **descent)
        return network.export()

    def targets(self, data: Examples) -> np.ndarray:
        """The (recording, output) training targets, from each recording's `MurmurLabel`, or else from its class."""
        by_class = MurmurLabel(present=False), self.unlabelled, MurmurLabel()
        described = [None] * len(data) if data.murmurs is None else data.murmurs
        targets = np.array([labels.targets_of(own or by_class[label]) for own, label in zip(described, data.labels)])
        flags = np.zeros(len(data)) if data.poor is None else np.nan_to_num(data.poor)
        targets[:, labels.POOR] = np.maximum(flags, data.labels == 2)
        return targets

    def truth(self, targets: np.ndarray) -> np.ndarray:
        """For each recording, whether it has the finding that the model predicts (1, 0 or NaN). Here, a murmur."""
        return targets[:, labels.MURMUR]

    def evidence(self, outputs: np.ndarray) -> np.ndarray:
        """Each site's uncalibrated score for the finding, from (site, output) logits."""
        return outputs[:, labels.MURMUR]

    def _calibrate(self, outputs: np.ndarray, targets: np.ndarray, weights: np.ndarray, bags: Bags) -> None:
        self.finding = fit_logistic(self.evidence(outputs)[:, None], self.truth(targets), weights)
        self.loudness = fit_logistic(outputs[:, [labels.LOUD]], targets[:, labels.LOUD], weights)
        signs = np.array([doubts.signs_of_poor_sound(*each) for each in zip(outputs, bags)])
        if self.finding is not None:  # a slow heart has no flow to mimic a murmur, so the same sound counts for more
            self.finding[-1] += self.fast_margin * np.average(signs[:, -1], weights=weights)
        self.poorness = fit_poorness(signs, targets[:, labels.POOR], weights, self.unsure_share)
        if not self.learns_abnormal:  # a screening model reports no extra sounds, and a gallop is abnormal to it
            healthy = (targets[:, labels.MURMUR] == 0) & (targets[:, labels.POOR] == 0)
            self.extra_offsets = extra_sounds.fit_offsets(outputs[healthy, labels.EXTRA_SOUNDS])
            timed = np.flatnonzero(~np.isnan(targets[:, labels.SYSTOLIC_TIMING.start]))
            plainness = expit(apply_logistic(self.finding, outputs[timed][:, [labels.MURMUR]])) ** 4
            usual = [usual_of(average_beat_of(bags[index])) for index in timed]
            self.timing = fit_timing(usual, targets[timed, labels.SYSTOLIC_TIMING], plainness)

    def _sites_of_each(self, bags: Bags) -> list[list[Site]]:
        """Divide each recording into sites, and run the networks on the average beats of all sites together."""
        runs = [sites(spectrograms_of(rows)) for rows in bags]
        beats = average_beats_of([rows[run] for rows, own in zip(bags, runs) for run in own])
        outputs = np.array([murmur_outputs(network, beats) for network in self.networks], float).mean(axis=0)
        outputs[:, labels.LOUD] = apply_logistic(self.loudness, outputs[:, [labels.LOUD]])
        judged = zip(usual_of(beats), outputs, apply_logistic(self.finding, self.evidence(outputs)[:, None]))
        return [[self._site(rows, run, *next(judged)) for run in own] for rows, own in zip(bags, runs)]

    def _site(self, whole: np.ndarray, beats: slice, usual: np.ndarray, outputs: np.ndarray, log_odds: float) -> Site:
        """Judge some `beats` among the rows of a `whole` recording. `usual` is their (bin, band) log power."""
        rows, foreign = whole[beats], ""
        audible = audibility(usual, median(lengths_of(rows))[1]) if self.cautious else np.ones(1 + len(labels.SOUNDS))
        if log_odds < 0:
            withheld = doubts.INAUDIBLE if cannot_rule_out(outputs[labels.MURMUR], audible[0]) else ""
        else:
            if self.cautious and (outputs[labels.MURMUR] >= 0 or not self.learns_abnormal):
                foreign = doubts.look_alike(whole, beats, outputs, usual)
            withheld = self._mimic(rows, log_odds) or foreign
            outputs = outputs if self.timing is None else with_timing(outputs, self.timing, usual)
        poorness, poor = self._poorness(rows, outputs)
        judged = Verdict.of(log_odds, poorness, bool(withheld))
        site = Site(beats, outputs, judged, (poor if poorness > 0 else withheld) if judged.unsure else "")
        if poorness <= 0 and not foreign and self.extra_offsets is not None:
            extra = extra_sounds.judged(outputs, self.extra_offsets, rows, usual, log_odds >= 0)
            site.extra_sounds = np.where((extra < 0) & cannot_rule_out(extra, audible[1:]), np.nan, extra)
        return site

    def _mimic(self, rows: np.ndarray, log_odds: float) -> str:
        """Why a murmur with these `log_odds` is too faint to be believed in these beats; empty if it is not."""
        fast = doubts.fastness(rows) if self.fast_margin else 0
        log_odds -= self.fast_margin * fast
        if log_odds < (PLAIN_LOG_ODDS if fast > 0.5 else 0):
            return doubts.FAST
        faint = self.looped_weight != 1 and self.looped_weight * log_odds < PLAIN_LOG_ODDS
        return doubts.LOOPED if faint and doubts.loops_its_noise(rows) else ""

    def _poorness(self, rows: np.ndarray, outputs: np.ndarray) -> tuple[float, str]:
        """The log-odds that these beats are too poor to judge, and the reason to give if they are."""
        if len(rows) < self.fewest_beats:
            return HOPELESS, doubts.ONE_BEAT
        if self.poorness is None:
            return -HOPELESS, ""
        signs = doubts.signs_of_poor_sound(outputs, rows)[: len(self.poorness) - 1]  # older models weigh two alone
        return float(apply_logistic(self.poorness, signs)), doubts.NOISY

    def infer(self, bags: Bags) -> list[ModelOutput]:
        """A third class, `unknown`, has the top probability only where the model abstains."""
        return [self._output(found) for batch in batched(bags, _AT_ONCE) for found in self._sites_of_each(batch)]

    def _output(self, found: list[Site]) -> ModelOutput:
        whole, doubt = verdict(found)
        return ModelOutput(whole.probabilities(self.classes), doubt, found)

    def predict(self, bags: Bags) -> np.ndarray:
        return self.predict_with_reasons(bags)[0]

    def predict_with_reasons(self, bags: Bags) -> tuple[np.ndarray, list[str]]:
        outputs = self.infer(bags)
        probabilities = np.array([output.probabilities for output in outputs])
        return probabilities.reshape(len(bags), self.classes), [output.reason for output in outputs]


def verdict(found: list[Site]) -> tuple[Verdict, str]:
    """Pool the sites `found` in one recording into its verdict. Also returns the reason, if that is unsure."""
    # Sites are weighted by their beats, or a few noisy seconds would outweigh a long clear stretch.
    whole = pooled([site.verdict for site in found], [site.beats.stop - site.beats.start for site in found])
    return whole, next(site.doubt for site in found if site.doubt) if whole.unsure else ""
