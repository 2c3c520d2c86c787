"""Fit a segmenter as a config describes."""

import re
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from omegaconf import DictConfig

from heartnet.core.errors import DataError, UsageError
from heartnet.core.files import PathLike, hash_values, write_json
from heartnet.core.storage import fingerprint, save_stage
from heartnet.core.terminal import log
from heartnet.datasets.base import Dataset, Recording
from heartnet.datasets.copies import recognised
from heartnet.datasets.reviews import read_reference
from heartnet.experiment.building import build_context, build_settings
from heartnet.experiment.config import as_overrides, compose, composing, explained, instantiate, key_of, resolved_yaml
from heartnet.findings.api import load_murmur_model
from heartnet.folds.extraction import content_key, dataset_fingerprint, sketches_of
from heartnet.models.pipeline import load
from heartnet.segmentation.base import Segmenter
from heartnet.segmentation.scoring import f1_score
from heartnet.trainer.context import Context, Hardware
from heartnet.trainer.distributed import is_first, on_first, run_on_all
from heartnet.workflows.run_folder import RunFolder
from heartnet.workflows.segmenter_examples import with_usable_annotations
from heartnet.workflows.segmenter_recipes import SegmenterRecipe, count_by_source, count_given_a_rate, subject_parts


def fit_segmenter(*overrides: str, config_dir: PathLike | None = None) -> dict[str, float] | None:
    """Fit a segmenter on four fifths of the subjects, save it to RUN/model, and return each source's F1 on the rest.

    Args:
        overrides: Hydra overrides. `data=manifest data.root=FILE run_dir=DIR` fine-tunes the shipped segmenter on your
            recordings. Others are `recipe=neural|hsmm|fine_tune`, `sets.NAME.root=DIR` and `recipe.other_sounds=DIR`.
        config_dir: A folder of your own configs and modules.
    """
    with composing(config_dir) as search_path, explained(overrides, "fit_segmenter"):
        config = _composed([*as_overrides(overrides, {}), *search_path])
        settings, context = build_settings(config), build_context(config)
        recipe = instantiate(config, "recipe", SegmenterRecipe)
        for setting in context.unhonoured(recipe.learning):
            raise UsageError(f"the recipe {type(recipe).__name__} is not trained by Lightning; leave out {setting}")
        if context.needs_validation:
            raise UsageError("fit-segmenter keeps no validation part for callbacks to watch")
        datasets = _datasets(config)
        parts = [fingerprint(recipe, source=False), list(map(dataset_fingerprint, datasets)), settings.seed]
        recordings = [recording for dataset in datasets for recording in dataset.recordings]
        parts += [read_reference(each.annotation).as_tsv() for each in recordings if each.annotation]
        parts += [content_key(sound) for sounds in recipe.split_other_sounds() for sound in sounds]
        identity = hash_values(*parts, *filter(None, [context.identity]))
        folder = RunFolder(Path(config.run_dir), identity, resolved_yaml(config), settings.overwrite)
    return run_on_all(partial(_fit, recipe, recordings, settings.seed, context, folder), context.hardware)


def _composed(overrides: list[str]) -> DictConfig:
    keys = set(map(key_of, overrides))
    if "data" not in keys:
        return compose(overrides, "fit_segmenter")
    if any("sets" in re.split("[.@]", key) for key in keys):
        raise UsageError("give either data or sets, not both")
    return compose([*([] if "recipe" in keys else ["recipe=fine_tune"]), *overrides, "~sets"], "fit_segmenter")


def _datasets(config: DictConfig) -> list[Dataset]:
    if "data" not in config:
        sets = [instantiate(config.sets, str(name), Dataset) for name in config.sets]
        return [replace(each, recordings=with_usable_annotations(each.recordings)) for each in sets]
    if config.data.get("unlabelled", "") is None:  # states need no label
        config.data.unlabelled = "unlabelled"
    dataset = instantiate(config, "data", Dataset)
    annotated = [recording for recording in with_usable_annotations(dataset.recordings) if recording.annotation]
    subjects = len({recording.group for recording in annotated})
    if not subject_parts(annotated).any():
        raise DataError(
            f"{dataset.name}: {subjects} subject(s) have a NAME.tsv or a label track NAME.txt that can be used; "
            "a source needs two, as one is held out"
        )
    log.info("%d of %d recordings have states, from %d subjects", len(annotated), len(dataset.recordings), subjects)
    return [replace(dataset, recordings=annotated)]


def _fit(
    recipe: SegmenterRecipe,
    recordings: Sequence[Recording],
    seed: int,
    context: Context,
    folder: RunFolder,
    hardware: Hardware,
) -> dict[str, float] | None:
    parts = subject_parts(recordings)
    training = [recording for recording, part in zip(recordings, parts) if part]
    context = replace(context.of_run(folder.path, hardware), checkpoints=folder.progress)
    with ExitStack() as stack:
        on_first(lambda: stack.enter_context(folder.claimed()))
        stack.callback(context.close)
        segmenter = recipe.fit(training, seed, context)
        if not is_first():
            return None
        folder.write_config()
        save_stage(segmenter, folder.path / "model", overwrite=True)
        held_out = _without_copies([recording for recording, part in zip(recordings, parts) if not part], training)
        scores = _f1_by_source(segmenter, held_out)
        further = _score_start(recipe, held_out) | _score_other_sounds(recipe, segmenter)
        write_json(folder.path / "segmentation.json", {"held_out_f1": scores} | further)
        folder.remove_progress()
        return scores


def _f1_by_source(segmenter: Segmenter, recordings: Sequence[Recording]) -> dict[str, float]:
    return {source: f1_score(events) for source, events in sorted(count_by_source(segmenter, recordings).items())}


def _score_start(recipe: SegmenterRecipe, held_out: Sequence[Recording]) -> dict[str, Any]:
    start = recipe.starting_segmenter()
    if start is None:
        return {}
    scores = _f1_by_source(start, held_out)
    log.info("before tuning, the F1 was %s", ", ".join(f"{f1:.4f} ({source})" for source, f1 in scores.items()))
    # A segmenter keeps no marks, but between them the shipped models were trained on the same two sets.
    public = load().having_seen(load_murmur_model().seen).seen
    seen = int(recognised(public, sketches_of(held_out)).sum())
    if seen:
        log.warning("%d held-out recordings are from PhysioNet or CirCor, which trained the shipped weights", seen)
    return {"start_f1": scores, "held_out_from_public_sets": seen}


def _without_copies(held_out: Sequence[Recording], training: Sequence[Recording]) -> list[Recording]:
    """The `held_out` recordings, but for the subjects who have a copy of a `training` recording."""
    copied = recognised(np.concatenate(sketches_of(training)), sketches_of(held_out))
    seen = {recording.group for recording, is_copy in zip(held_out, copied) if is_copy}
    if seen:
        log.warning("%d held-out subjects are not scored, as a copy of their audio was trained on", len(seen))
    return [recording for recording in held_out if recording.group not in seen]


def _score_other_sounds(recipe: SegmenterRecipe, segmenter: Segmenter) -> dict[str, dict[str, int]]:
    _, held_out = recipe.split_other_sounds()
    if not held_out:
        return {}
    wrong = count_given_a_rate(segmenter, held_out)
    log.info("%d of %d held-out other sounds were given a heart rate", wrong, len(held_out))
    return {"other_sounds": {"held_out": len(held_out), "given_a_rate": wrong}}
