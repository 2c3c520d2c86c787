"""Fit on each training fold, predict its test fold, and fit a final model on everything."""

import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from heartnet.core.devices import running_on
from heartnet.core.errors import DataError, ModelError, unknown_choice
from heartnet.core.files import hash_values
from heartnet.core.terminal import log
from heartnet.datasets.examples import Examples
from heartnet.evaluation.metrics import Cases, headline, mean_defined, number
from heartnet.evaluation.runs import FoldFacts, Row, prediction_row
from heartnet.folds.cohort import FINAL, Cohort, Fit, Fold
from heartnet.models.base import Model
from heartnet.quality import QualityCheck
from heartnet.trainer.context import Context
from heartnet.trainer.distributed import is_first, on_first
from heartnet.workflows.progress import FoldResult, Predicted, Progress


@dataclass
class Outcome:
    """The out-of-fold and inner validation predictions, each fold's facts, warnings, and the costs of all jobs."""

    rows: list[Row]
    validation: list[Row]
    folds: list[FoldFacts]
    notes: list[str]
    costs: dict[str, float]


@dataclass
class CrossValidation:
    """Cross-validation of one model, by one job or by several. Under DDP every process trains, and the first predicts.

    Each fold's model and predictions go to `progress`, and the outcome is put together from there alone. A run is
    therefore the same whether it was done at once, resumed, or shared among jobs.

    Args:
        cohort: The recordings and their folds.
        model: The unfitted model.
        quality: The unfitted quality check.
        context: Where and how to train.
        progress: The finished folds.
        validate: Whether to also score an inner validation part of each fold.
        final_model: Whether to also fit a model on all the data.
        fold_models: Whether each fold's model is needed afterwards.
    """

    cohort: Cohort
    model: Model
    quality: QualityCheck
    context: Context
    progress: Progress
    validate: bool = False
    final_model: bool = True
    fold_models: bool = False

    @cached_property
    def fits(self) -> dict[Fold, Fit]:
        """The fit of each test fold, and any final one."""
        fits: dict[Fold, Fit] = {fold.fold: fold for fold in self.cohort.folds()}
        return fits | ({FINAL: self.cohort.final()} if self.final_model else {})

    def fit(self, only: Fold | None, costs: dict[str, float]) -> None:
        """Fit and test every fold that is not yet done, or `only` one. `costs` are those of the features."""
        if only is not None and only not in self.fits:
            raise unknown_choice("fold", only, self.fits)
        on_first(partial(self.progress.keep_only, self._division))
        fits = list(self.fits.values()) if only is None else [self.fits[only]]
        side_by_side = self.model.side_by_side and not self.context.options
        with running_on(self.context.hardware.device):
            for group in [fits] if side_by_side else [[fit] for fit in fits]:
                if self._complete(group, costs):
                    costs = dict.fromkeys(costs, 0)

    def is_complete(self) -> bool:
        """Whether every fold is done, by whichever job."""
        results = [self.progress.result(fit.name, self.validate) for fit in self.fits.values()]
        return all(results) and all(map(self._is_done, self.fits.values()))

    def outcome(self) -> Outcome:
        """The predictions of all folds, once the cross-validation is complete."""
        outcome = Outcome(rows=[], validation=[], folds=[], notes=self.cohort.notes(), costs={})
        for fold in self.fits.values():
            result = self.progress.result(fold.name)
            if result is None:
                raise DataError(f"{self.progress.folder}: {fold.name} has gone; give the same command again")
            outcome.costs |= {name: outcome.costs.get(name, 0) + cost for name, cost in result.costs.items()}
            if result.test is None or result.facts is None:  # the final fit
                continue
            outcome.rows += self._rows(fold, result.test)
            outcome.folds.append(result.facts)
            if (inner := self._inner(fold)) and result.validation:
                outcome.validation += self._rows(inner, result.validation)
        order = {recording.name: index for index, recording in enumerate(self.cohort.recordings)}
        outcome.rows.sort(key=lambda row: order[row.record])
        if len(outcome.rows) < len(order):
            outcome.notes.append(f"this protocol tests {len(outcome.rows)} of the {len(order)} recordings")
        return outcome

    def fitted(self, fit: Fit) -> Model:
        """The model of a `fit` that is done."""
        if model := self.progress.model(fit.name):
            return model
        raise ModelError(f"{self.progress.folder / fit.name}: the model cannot be read; give the same command again")

    @cached_property
    def _division(self) -> str:
        folds = self.cohort.folds()
        inner = [self.cohort.inner(fold) for fold in folds if len(fold.train)]  # an empty one gets its own error later
        return hash_values([fit.test.tolist() for fit in (*folds, *inner)])

    @cached_property
    def _cohort_hash(self) -> str:
        return hash_values(self._division, self.cohort.usable.tolist())

    def _inner(self, fit: Fit) -> Fit | None:
        """The fit whose test part is the validation part of `fit`, if that is to be scored."""
        return self.cohort.inner(fit) if fit.name != FINAL and (self.validate or len(fit.validation)) else None

    def _is_done(self, fit: Fit) -> bool:
        """Whether `fit` has a result. One that cannot be used is discarded, so that its job is seen to be missing."""
        result = self.progress.result(fit.name, self.validate)
        if result is None:
            return False
        needs_model = self.fold_models or fit.name == FINAL
        if result.cohort == self._cohort_hash and (not needs_model or self.progress.model(fit.name)):
            return True
        log.warning("the saved %s is damaged, or was fitted on other recordings, and is discarded", fit.name)
        self.progress.discard(fit.name, f"validation_{fit.fold}")
        return False

    def _complete(self, group: Sequence[Fit], costs: dict[str, float]) -> bool:
        """Fit a `group` of folds together, with their inner fits, and save their results. False if all were done."""
        with ExitStack() as stack:

            def names_to_do() -> list[str]:
                for name in sorted(fit.name for fit in group):
                    stack.enter_context(self.progress.working_on(name))
                return [fit.name for fit in group if not self._is_done(fit)]

            names, started = on_first(names_to_do), time.monotonic()
            if done := [fit.name for fit in group if fit.name not in names]:
                log.info("%s: already fitted", ", ".join(done))
            fits = [fit for fit in group if fit.name in names]
            models = self._fit_all(fits)
            # A split's own validation part is scored by the fold's model, which never trained on it.
            inner_fits = [inner for inner in map(self._inner, fits) if inner and inner.name not in models]
            models |= self._fit_all(inner_fits, curves=True)
            for fit in fits if is_first() else ():
                result = self._result(fit, models)
                result.costs = costs | {"fit_seconds": time.monotonic() - started}
                self.progress.save_result(fit.name, result)
                costs, started = dict.fromkeys(costs, 0), time.monotonic()
        return bool(fits)

    def _examples(self, fit: Fit, curves: bool) -> Examples:
        """Callbacks select by the data that they monitor, so that is never the fit's test part. `curves` may use it."""
        if self.context.options.needs_validation or self.model.needs_validation or len(fit.validation):
            inner = self.cohort.inner(fit)
            return self.cohort.examples(fit.name, inner.train, inner.test)
        return self.cohort.examples(fit.name, fit.train, fit.test if curves else None)

    def _fit_all(self, fits: list[Fit], curves: bool = False) -> dict[str, Model]:
        models = on_first(lambda: {fit.name: model for fit in fits if (model := self.progress.model(fit.name))})
        if missing := [fit for fit in fits if fit.name not in models]:
            log.info("fitting %s", ", ".join(fit.name for fit in missing))
            context = replace(self.context, checkpoints=self.progress.checkpoints(missing[0].name))
            fitted = self.model.fit_all([self._examples(fit, curves) for fit in missing], context)
            context.close()
            for fit, model in zip(missing, fitted):
                models[fit.name] = model
                if is_first():
                    self.progress.save_model(fit.name, model)
        return models

    def _result(self, fit: Fit, models: dict[str, Model]) -> FoldResult:
        if fit.name == FINAL:
            return FoldResult(self._cohort_hash, {})
        inner, model = self._inner(fit), models[fit.name]
        validation = self._predict(inner, models[inner.name]) if inner else None
        return FoldResult(self._cohort_hash, {}, self._predict(fit, model), validation, self._facts(fit, model))

    def _predict(self, fit: Fit, model: Model) -> Predicted:
        bags = self.cohort.bags(fit.test)
        probabilities, doubts = model.predict_with_reasons(bags) if bags else (np.zeros(0), [])
        return Predicted(np.asarray(probabilities).tolist(), list(doubts), float(model.threshold))

    def _rows(self, fit: Fit, predicted: Predicted) -> list[Row]:
        probabilities = np.array(predicted.probabilities)
        return self.cohort.predictions(fit, probabilities, predicted.threshold, self.quality, predicted.doubts)

    def _facts(self, fold: Fit, model: Model) -> FoldFacts:
        """A fold's facts, with the mean test and training scores of single members, which is what papers report."""
        scores: dict[str, float | None] = {}
        for side, indices in (("member", fold.test), ("member_training", fold.train)) if model.side_by_side else ():
            scores |= {f"{side}_{name}": score for name, score in self._mean_of_members(model, indices).items()}
        return FoldFacts(model.threshold, model.findings, dict(sorted(scores.items())))

    def _mean_of_members(self, model: Model, indices: np.ndarray) -> dict[str, float | None]:
        cohort, task = self.cohort, self.cohort.task
        recordings = [cohort.recordings[index] for index in indices[cohort.usable[indices]]]
        if not recordings:
            return {}
        per_member = []
        for member in model.predict_members(cohort.bags(indices)):
            rows = [prediction_row(recording, 0, task, p, model.threshold) for recording, p in zip(recordings, member)]
            per_member.append(Cases.scored(rows, task, [model.threshold]).values())
        names = {headline(task), "sensitivity", "specificity"} & per_member[0].keys()
        means = mean_defined(np.array([[scores[name] for scores in per_member] for name in names], float))
        return dict(zip(names, map(number, means)))
