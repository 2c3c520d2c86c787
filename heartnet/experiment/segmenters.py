"""Fit a segmenter as a config describes."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from heartnet.core.files import PathLike, hash_values, remove, write_json, write_whole
from heartnet.core.storage import fingerprint, save_stage
from heartnet.datasets.base import Dataset, Recording
from heartnet.experiment.building import Options
from heartnet.experiment.config import as_overrides, compose, composing, explained, instantiate, resolved_yaml
from heartnet.fitting.context import Context, Hardware
from heartnet.fitting.distributed import is_first, on_first, run_on_all
from heartnet.segmentation.scoring import f1_score
from heartnet.training.output import Output, dataset_fingerprint
from heartnet.training.run_folder import PROGRESS, claimed
from heartnet.training.segmenters import SegmenterRecipe, count_by_source, subject_parts


def fit_segmenter(*overrides: str, config_dir: PathLike | None = None) -> dict[str, float] | None:
    """Train on four fifths of the subjects, save to RUN/model, and return the F1 of each source on the other fifth."""
    with composing(config_dir) as search_path, explained(overrides, "fit_segmenter"):
        config = compose([*as_overrides(overrides, {}), *search_path], "fit_segmenter")
        options, hardware = Options.of(config), instantiate(config, "trainer", Hardware)
        recipe = instantiate(config, "recipe", SegmenterRecipe)
        datasets = [instantiate(config.sets, str(name), Dataset) for name in config.sets]
        identity = hash_values(
            fingerprint(recipe, source=False), [dataset_fingerprint(dataset) for dataset in datasets], options.seed
        )
        output = Output(Path(config.run_dir), resolved_yaml(config), overwrite=options.overwrite, identity=identity)
    recordings = [recording for dataset in datasets for recording in dataset.recordings]
    return run_on_all(_fit, (recipe, recordings, options.seed, hardware, output), hardware)


def _fit(
    recipe: SegmenterRecipe, recordings: Sequence[Recording], seed: int, hardware: Hardware, output: Output
) -> dict[str, float] | None:
    folder, parts = output.folder, subject_parts(recordings)
    with ExitStack() as stack:
        on_first(lambda: stack.enter_context(claimed(folder, output.identity, output.overwrite)))
        context = Context(hardware, folder / PROGRESS, folder / "tensorboard")
        stack.callback(context.close)
        segmenter = recipe.fit([recording for recording, part in zip(recordings, parts) if part], seed, context)
        if not is_first():
            return None
        write_whole(folder / "config.yaml", output.config)
        save_stage(segmenter, folder / "model")
        counts = count_by_source(segmenter, [recording for recording, part in zip(recordings, parts) if not part])
        scores = {source: f1_score(events) for source, events in sorted(counts.items())}
        write_json(folder / "segmentation.json", {"held_out_f1": scores})
        remove(folder / PROGRESS)
        return scores
