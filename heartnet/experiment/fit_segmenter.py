"""Fit a segmenter as a config describes."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from omegaconf import DictConfig

from heartnet.core.errors import DataError, UsageError
from heartnet.core.files import PathLike, write_json
from heartnet.core.terminal import log
from heartnet.datasets.base import Dataset, Recording
from heartnet.datasets.copies import recognised
from heartnet.evaluation.runs import Run
from heartnet.experiment.building import build_context, build_dataset, build_settings
from heartnet.experiment.config import as_overrides, compose, composing, explained, instantiate, key_of, resolved_yaml
from heartnet.features.base import Features
from heartnet.findings.api import load_murmur_model
from heartnet.folds.extraction import sketches_of
from heartnet.models.pipeline import Member, load
from heartnet.quality import QualityCheck
from heartnet.segmentation.api import load_segmenter
from heartnet.segmentation.base import Segmenter
from heartnet.segmentation.scoring import f1_score
from heartnet.tasks.events import Events
from heartnet.trainer.distributed import run_on_all
from heartnet.workflows.run_folder import RunFolder
from heartnet.workflows.segmenter_recipes import SegmenterRecipe, count_given_a_rate, subject_parts
from heartnet.workflows.segmenter_study import Marked, SegmenterExperiment, Segmenting, annotated


def fit_segmenter(*overrides: str, config_dir: PathLike | None = None) -> dict[str, float] | None:
    """Fit a segmenter on four fifths of the subjects, save it to RUN/model, and return each source's F1 on the rest.

    Args:
        overrides: Hydra overrides. `data=manifest data.root=FILE run_dir=DIR` fine-tunes the shipped segmenter on your
            recordings. Others are `recipe=network|neural|hsmm|fine_tune`, `sets.NAME.root=DIR` and
            `recipe.other_sounds=DIR`.
        config_dir: A folder of your own configs and modules.
    """
    with composing(config_dir) as search_path, explained(overrides, "fit_segmenter"):
        config = _composed([*as_overrides(overrides, {}), *search_path])
        settings, context = build_settings(config), build_context(config)
        recipe = instantiate(config, "recipe", SegmenterRecipe)
        for setting in context.unhonoured(recipe.learning):
            raise UsageError(f"the recipe {type(recipe).__name__} is not trained by Lightning; leave out {setting}")
        dataset, model = _held_out_marked(config), Segmenting(recipe=recipe, seed=settings.seed)
        experiment = SegmenterExperiment(
            title=f"segmenter (recipe={config.hydra.runtime.choices.recipe})",
            dataset=dataset,
            stages=Member(Segmenter(), Features(), model),
            quality=QualityCheck(),
            split=Marked(),
            split_name="holdout",
            context=context,
            overrides=[],
            **vars(replace(settings, final_model=False)),
        )
        experiment.check()
        experiment.folder = RunFolder(
            Path(config.run_dir), experiment.fingerprint, resolved_yaml(config), settings.overwrite
        )
    run = run_on_all(experiment.train, context.hardware)
    return None if run is None else _written_scores(run, recipe, dataset.recordings)


def _composed(overrides: list[str]) -> DictConfig:
    keys = set(map(key_of, overrides))
    if "data" not in keys:
        return compose(overrides, "fit_segmenter")
    if any("sets" in re.split("[.@]", key) for key in keys):
        raise UsageError("give either data or sets, not both")
    return compose([*([] if "recipe" in keys else ["recipe=fine_tune"]), *overrides, "~sets"], "fit_segmenter")


def _held_out_marked(config: DictConfig) -> Dataset:
    """The annotated recordings of `config`, of which a fifth of each source's subjects are `tested`."""
    if "data" in config:
        dataset = annotated(build_dataset(config, known=Events()))
    else:
        sets = {str(name): instantiate(config.sets, str(name), Dataset) for name in config.sets}
        recordings = [
            replace(each, name=f"{name}/{each.name}") for name, own in sets.items() for each in own.recordings
        ]
        dataset = Dataset("+".join(sets), recordings, Events(), all(each.simulated for each in sets.values()))
    parts = subject_parts(dataset.recordings)
    if not parts.any():
        raise DataError(f"{dataset.name}: no source has two annotated subjects; a source needs two, as one is held out")
    dataset.recordings = [replace(each, tested=not part) for each, part in zip(dataset.recordings, parts)]
    return dataset if "data" in config else annotated(dataset)


def _written_scores(run: Run, recipe: SegmenterRecipe, recordings: Sequence[Recording]) -> dict[str, float]:
    """Write segmentation.json beside a finished `run`, and return each source's F1."""
    if copied := {each.group for each in recordings if each.tested and each.name in run.untested}:
        log.warning("%d held-out subjects are not scored, as a copy of their audio was trained on", len(copied))
    counts: dict[str, Any] = {}
    for row in sorted(run.rows, key=lambda row: row.source):
        counts[row.source] = counts.get(row.source, 0) + row.probabilities
    scores, further = {source: f1_score(own[:3]) for source, own in counts.items()}, {}
    if recipe.starting_segmenter():
        held_out = [each for each in recordings if each.name not in run.untested]
        further = _of_the_start({source: f1_score(own[3:]) for source, own in counts.items()}, held_out)
    further |= _score_other_sounds(recipe, run.folder / "model")
    write_json(run.folder / "segmentation.json", {"held_out_f1": scores} | further)
    log.info("the report, with intervals, is %s", run.folder / "report.html")
    return scores


def _of_the_start(scores: dict[str, float], held_out: Sequence[Recording]) -> dict[str, Any]:
    log.info("before tuning, the F1 was %s", ", ".join(f"{f1:.4f} ({source})" for source, f1 in scores.items()))
    # A segmenter keeps no marks, but between them the shipped models were trained on the same two sets.
    public = load().having_seen(load_murmur_model().seen).seen
    seen = int(recognised(public, sketches_of(held_out)).sum())
    if seen:
        log.warning("%d held-out recordings are from PhysioNet or CirCor, which trained the shipped weights", seen)
    return {"start_f1": scores, "held_out_from_public_sets": seen}


def _score_other_sounds(recipe: SegmenterRecipe, model: Path) -> dict[str, dict[str, int]]:
    _, held_out = recipe.split_other_sounds()
    if not held_out:
        return {}
    wrong = count_given_a_rate(load_segmenter(model), held_out)
    log.info("%d of %d held-out other sounds were given a heart rate", wrong, len(held_out))
    return {"other_sounds": {"held_out": len(held_out), "given_a_rate": wrong}}
