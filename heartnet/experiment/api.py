"""`heartnet.train`, `evaluate` and `datamodule`: the Python functions that take Hydra overrides."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from omegaconf import DictConfig, OmegaConf

from heartnet.core.devices import working_device
from heartnet.core.errors import OtherStageError, UsageError
from heartnet.core.files import PathLike, hash_values
from heartnet.core.storage import fingerprint
from heartnet.evaluation.runs import Run
from heartnet.experiment.building import build_dataset, build_settings, build_stages
from heartnet.experiment.config import (
    as_overrides,
    compose,
    composing,
    explained,
    refuse_unread,
    resolved_yaml,
)
from heartnet.experiment.training import RUNS, build_experiment, folder_name
from heartnet.folds.extraction import dataset_fingerprint
from heartnet.models.pipeline import load
from heartnet.segmentation.api import load_segmenter
from heartnet.tasks.events import Events
from heartnet.trainer.distributed import run_on_all
from heartnet.trainer.machine import is_first_task
from heartnet.workflows.evaluate import evaluate_pipeline
from heartnet.workflows.run_folder import RunFolder
from heartnet.workflows.settings import Settings

if TYPE_CHECKING:
    from heartnet.lightning import HeartSoundDataModule

_EVALUATED = ("data", "targets", "classes", "channel", "states", "pooling", "include_seen")


def train(*overrides: str, config_dir: PathLike | None = None, below: PathLike | None = None, **keys: Any) -> Run:
    """Cross-validate an experiment and fit a final model, as `heartnet train` does.

    For example: `train("data=yaseen", "model.trials=50", experiment="elm", run_dir="runs/elm")`. An interrupted run
    is resumed, and a finished one is returned as it is.

    Args:
        overrides: Hydra overrides, as `KEY=VALUE`. The groups are `experiment`, `data`, `task`, `segmenter`, `quality`,
            `features`, `balance`, `reduce`, `model`, `split`, `ensemble`, `trainer`, `callbacks` and `logger`. For your
            own recordings, give `data=manifest data.root=FILE.csv` or `data=folder data.root=DIR`. With no overrides,
            `dropconnect` is trained on simulated recordings. `heartnet train --cfg job` prints every key.
        config_dir: A folder of your own configs and modules.
        below: The folder in which the run directory is created if no `run_dir` is given. The default is `runs`.
        keys: Further overrides, as Python values: `seed=1`, `run_dir=path`, `overwrite=True`.

    Returns:
        The run, with its main `score`, its `metrics`, its out-of-fold `rows` and its `folder`. `heartnet.load`
        opens the model in that folder. With `fold=N`, the result is None until every fold has been done.

    Raises:
        HeartnetError: A key, a combination of stages or the data cannot be used.
    """
    with composing(config_dir) as search_path:
        config = compose([*as_overrides(overrides, keys), *search_path])
        experiment = build_experiment(config, None if below is None else Path(below))
        run = run_on_all(experiment.train, experiment.hardware)
    if run is None and not is_first_task():
        raise SystemExit(0)  # a further process of a distributed job, whose work is done
    return cast(Run, run)


def evaluate(
    *overrides: str,
    model: PathLike | None = None,
    sensitivity: float | None = None,
    config_dir: PathLike | None = None,
    device: str | None = None,
    **keys: Any,
) -> Run:
    """Score a saved model on a dataset, as `heartnet evaluate` does.

    Args:
        overrides: As for `train`. Only `data`, `targets`, `classes`, `channel`, `states`, `pooling`, `include_seen`,
            `run_dir` and `overwrite` apply.
        model: A model's or a segmenter's folder, or its run directory. The default is the shipped screening model.
        sensitivity: A target sensitivity, above 0 and at most 1. The threshold that reached it out of fold is used.
        config_dir: A folder of your own configs and modules.
        device: Where the networks run: `cpu`, `gpu`, `auto`, or a name of torch's such as `cuda:1`. The default is the
            CPU, unless the overrides set `trainer.accelerator`.
        keys: Further overrides, as Python values.
    """
    with composing(config_dir) as search_path, explained(overrides):
        config = compose([*as_overrides(overrides, keys), *search_path])
        refuse_unread(
            config, [*_EVALUATED, "run_dir", "overwrite", "trainer.accelerator", "cache", "cache_dir", "workers"]
        )
        accelerator = config.trainer.accelerator
        device = working_device(device or (None if accelerator == "auto" else accelerator))
        settings = build_settings(config)
        try:
            pipeline = load(model)
        except OtherStageError:
            return _evaluate_segmenter(config, Path(str(model)), settings)
        dataset = build_dataset(config, [member.features for member in pipeline.members], pipeline.task)
        asked = sensitivity, settings.channel, settings.pooling, settings.include_seen
        identity = hash_values(fingerprint(pipeline, source=False), dataset_fingerprint(dataset), *asked)
        path = Path(settings.run_dir or RUNS / folder_name("evaluate", dataset.name, identity))
        described = resolved_yaml(config, _EVALUATED) + OmegaConf.to_yaml({"model": str(model or "shipped")})
    folder = RunFolder(path, config=described, overwrite=settings.overwrite)
    return evaluate_pipeline(pipeline, dataset, folder, settings, sensitivity, device)


def _evaluate_segmenter(config: DictConfig, model: Path, settings: Settings) -> Run:
    from heartnet.workflows.segmenter_study import annotated, evaluate_segmenter

    refuse_unread(config, ["data", "classes", "run_dir", "overwrite"])
    segmenter, dataset = load_segmenter(model), annotated(build_dataset(config, known=Events()))
    identity = hash_values(fingerprint(segmenter, source=False), dataset_fingerprint(dataset))
    path = Path(settings.run_dir or RUNS / folder_name("evaluate", dataset.name, identity))
    described = resolved_yaml(config, ["data", "classes"]) + OmegaConf.to_yaml({"model": str(model)})
    return evaluate_segmenter(segmenter, dataset, RunFolder(path, config=described, overwrite=settings.overwrite))


def datamodule(
    *overrides: str,
    fold: int | None = 0,
    batch_size: int = 64,
    num_workers: int = 0,
    config_dir: PathLike | None = None,
    **keys: Any,
) -> "HeartSoundDataModule":
    """One fold of an experiment's data, for a Trainer of your own: `datamodule("data=yaseen", experiment="elm")`.

    Args:
        overrides: As for `train`. Those of `model` and `trainer` have no effect.
        fold: The test fold of `train` with the same overrides, counted from 0. None keeps no test part.
        batch_size: The number of rows in a batch, in each process.
        num_workers: The number of worker processes of each DataLoader.
        config_dir: A folder of your own configs and modules.
        keys: Further overrides, as Python values.
    """
    from heartnet.lightning import HeartSoundDataModule

    with composing(config_dir) as search_path, explained(overrides):
        config = compose([*as_overrides(overrides, keys), *search_path])
        if config.fold is not None:
            raise UsageError("the key fold belongs to train and benchmark; a DataModule takes the argument `fold`")
        settings = build_settings(config)
        return HeartSoundDataModule(
            fold=fold,
            batch_size=batch_size,
            num_workers=num_workers,
            seed=settings.seed,
            train_share=settings.train_share,
            channel=settings.channel,
            cache=settings.cache_place,
            workers=settings.workers,
            **build_stages(config),
        )
