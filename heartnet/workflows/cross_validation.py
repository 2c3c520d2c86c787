"""Fit on each training fold, predict its test fold, and fit a final model on everything."""

import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from heartnet.core.devices import running_on
from heartnet.core.errors import DataError, ModelError, unknown_choice
from heartnet.core.files import hash_values
from heartnet.core.terminal import log
from heartnet.datasets.examples import Examples
from heartnet.evaluation.runs import FoldFacts, Run
from heartnet.folds.cohort import FINAL, Cohort, Fit
from heartnet.models.base import Model
from heartnet.quality import QualityCheck
from heartnet.tasks.cases import Cases, Row, mean_defined, number
from heartnet.trainer.context import Context
from heartnet.trainer.distributed import is_first, on_first
from heartnet.workflows.run_folder import FoldResult, Predicted, RunFolder
from heartnet.workflows.settings import Settings


@dataclass
class CrossValidation:
    """Cross-validation of one model, by one job or by several. Under DDP every process trains, and the first predicts.

    Each fold's model and predictions go to the `folder`, and the run is put together from there alone. It is
    therefore the same whether it was done at once, resumed, or shared among jobs.

    Args:
        cohort: The recordings and their folds.
        model: The unfitted model.
        quality: The unfitted quality check.
        context: Where and how to train.
        folder: Holds the finished folds.
        settings: Which folds to do, and what to keep of them.
        costs: What this job has spent, and has not yet counted towards a fold.
    """

    cohort: Cohort
    model: Model
    quality: QualityCheck
    context: Context
    folder: RunFolder
    settings: Settings
    costs: dict[str, float]

    @cached_property
    def fits(self) -> dict[int | str, Fit]:
        """The fit of each test fold, and any final one."""
        fits: dict[int | str, Fit] = {fold.fold: fold for fold in self.cohort.folds()}
        return fits | ({FINAL: self.cohort.final()} if self.settings.final_model else {})

    def groups(self) -> list[list[Fit]]:
        """This job's fits, in the groups that train side by side."""
        only = self.settings.fold
        if only is not None and only not in self.fits:
            raise unknown_choice("fold", only, self.fits)
        on_first(partial(self.folder.keep_only, self._division))
        fits = list(self.fits.values()) if only is None else [self.fits[only]]
        return [fits] if self.model.side_by_side and not self.context.customised else [[fit] for fit in fits]

    def fit_and_predict(self, group: Sequence[Fit]) -> None:
        """Fit those of a `group` of folds that are not yet done, and their inner fits, and save their predictions."""
        with ExitStack() as stack, running_on(self.context.hardware.device):
            done, started = on_first(partial(self._reserved, group, stack)), time.monotonic()
            fits = [fit for fit in group if fit.name not in done]
            # A split's own validation part is scored by the fold's model, which never trained on it.
            inner_fits = [inner for fit in fits if (inner := self._inner(fit)) and inner.name != fit.name]
            models = on_first(lambda: {fit.name: self.folder.model(fit.name) for fit in fits + inner_fits})
            for together, curves in (fits, False), (inner_fits, True):
                if missing := [fit for fit in together if not models[fit.name]]:
                    log.info("fitting %s", ", ".join(fit.name for fit in missing))
                    context = replace(self.context, checkpoints=self.folder.checkpoints(missing[0].name))
                    fitted = self.model.fit_all([self._examples(fit, curves) for fit in missing], context)
                    context.close()
                    for fit, model in zip(missing, fitted) if is_first() else ():
                        models[fit.name] = model
                        self.folder.save_model(fit.name, model)
            for fit in fits if is_first() else ():
                result = self._result(fit, models)
                result.costs = self.costs | {"fit_seconds": time.monotonic() - started}
                self.folder.save_result(fit.name, result)
                self.costs, started = dict.fromkeys(self.costs, 0), time.monotonic()

    def is_complete(self) -> bool:
        """Whether every fold is done, by whichever job."""
        results = [self.folder.result(fit.name, self.settings.validation) for fit in self.fits.values()]
        return all(results) and all(map(self._is_done, self.fits.values()))

    def fill(self, run: Run) -> None:
        """Put the predictions, facts and costs of all folds into `run`, once the cross-validation is complete."""
        for fold in self.fits.values():
            result = self.folder.result(fold.name)
            if result is None:
                raise DataError(f"{self.folder.progress}: {fold.name} has gone; give the same command again")
            run.costs |= {name: run.costs.get(name, 0) + cost for name, cost in result.costs.items()}
            if result.test is None or result.facts is None:  # the final fit
                continue
            run.rows += self._rows(fold, result.test)
            run.folds.append(result.facts)
            if (inner := self._inner(fold)) and result.validation:
                run.validation += self._rows(inner, result.validation)
        order = {recording.name: index for index, recording in enumerate(self.cohort.recordings)}
        run.rows.sort(key=lambda row: order[row.record])
        if len(run.rows) < len(order):
            run.notes.append(f"this protocol tests {len(run.rows)} of the {len(order)} recordings")

    def fitted(self, fit: Fit) -> Model:
        """The model of a `fit` that is done."""
        if model := self.folder.model(fit.name):
            return model
        raise ModelError(f"{self.folder.progress / fit.name}: the model cannot be read; give the same command again")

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
        scored = self.settings.validation or len(fit.validation)
        return self.cohort.inner(fit) if scored and fit.name != FINAL else None

    def _is_done(self, fit: Fit) -> bool:
        """Whether `fit` has a result. One that cannot be used is discarded, so that its job is seen to be missing."""
        result = self.folder.result(fit.name, self.settings.validation)
        if result is None:
            return False
        needs_model = self.settings.fold_models or fit.name == FINAL
        if result.cohort == self._cohort_hash and (not needs_model or self.folder.model(fit.name)):
            return True
        log.warning("the saved %s is damaged, or was fitted on other recordings, and is discarded", fit.name)
        self.folder.discard(fit.name, f"validation_{fit.fold}")
        return False

    def _reserved(self, group: Sequence[Fit], stack: ExitStack) -> list[str]:
        """Keep other jobs from a `group` of fits until `stack` closes. Returns the names of those that are done."""
        for name in sorted(fit.name for fit in group):
            stack.enter_context(self.folder.working_on(name))
        if done := [fit.name for fit in group if self._is_done(fit)]:
            log.info("%s: already fitted", ", ".join(done))
        return done

    def _examples(self, fit: Fit, curves: bool) -> Examples:
        """Callbacks select by the data that they monitor, so that is never the fit's test part. `curves` may use it."""
        if self.context.needs_validation or self.model.needs_validation or len(fit.validation):
            inner = self.cohort.inner(fit)
            return self.cohort.examples(fit.name, inner.train, inner.test)
        return self.cohort.examples(fit.name, fit.train, fit.test if curves else None)

    def _result(self, fit: Fit, models: dict[str, Any]) -> FoldResult:
        if fit.name == FINAL:
            return FoldResult(self._cohort_hash, {})
        inner, model = self._inner(fit), models[fit.name]
        validation = self._predict(inner, models[inner.name]) if inner else None
        return FoldResult(self._cohort_hash, {}, self._predict(fit, model), validation, self._facts(fit, model))

    def _predict(self, fit: Fit, model: Model) -> Predicted:
        bags = self.cohort.bags(fit.test)
        outputs = model.infer(bags) if bags else []
        stated, doubts = (
            [np.asarray(each.probabilities).tolist() for each in outputs],
            [each.reason for each in outputs],
        )
        return Predicted(stated, doubts, float(model.threshold), [each.attention for each in outputs])

    def _rows(self, fit: Fit, predicted: Predicted) -> list[Row]:
        stated, threshold = np.array(predicted.probabilities), predicted.threshold
        return self.cohort.predictions(fit, stated, threshold, self.quality, predicted.doubts, predicted.attention)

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
            rows = [recording.row(0, task, p, model.threshold) for recording, p in zip(recordings, member)]
            per_member.append(Cases.scored(rows, task, [model.threshold]).values())
        names = {task.headline, "sensitivity", "specificity"} & per_member[0].keys()
        means = mean_defined(np.array([[scores[name] for scores in per_member] for name in names], float))
        return dict(zip(names, map(number, means)))
