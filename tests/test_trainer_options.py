import logging
import warnings
from pathlib import Path

import lightning
import numpy as np
import pytest
from helpers import blobs, examples, read_rows
from lightning.pytorch.callbacks import ModelCheckpoint
from lightning.pytorch.utilities import rank_zero_info, rank_zero_warn
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import heartnet
from heartnet.models.chain import Chain
from heartnet.models.mlp import Mlp
from heartnet.models.optimisers import Backprop, ScaledConjugateGradient
from heartnet.trainer.context import Context


def curve(folder, tag):
    return [event.value for event in EventAccumulator(str(folder)).Reload().Scalars(tag)]


def test_early_stopping_watches_subjects_that_nothing_is_scored_on(quick, monkeypatch):
    given, fit_all = {}, Chain.fit_all

    def noting(self, sets, context):
        [data] = sets  # folds that stopped together would be steered by one another's test subjects
        given[data.name[0]] = set(data.subjects), set(data.validation.subjects)
        return fit_all(self, sets, context)

    monkeypatch.setattr(Chain, "fit_all", noting)
    stopping = ["callbacks=early_stopping", "callbacks.early_stopping.patience=2", "model.optimiser.epochs=300"]
    run = heartnet.train(
        *quick[:3], *stopping, "+callbacks.early_stopping.min_delta=0.02", logger="csv", validation=True
    )
    number = {subject: index for index, subject in enumerate(dict.fromkeys(row.subject for row in run.rows))}
    for name, rows in (("fold", run.rows), ("validation", run.validation)):
        for fold in range(3):
            trained, watched = given[f"{name}_{fold}"]
            scored = {number[row.subject] for row in [*rows, *run.rows] if row.fold == fold}
            assert watched and not watched & trained and not (watched | trained) & scored
    logged = read_rows(run.folder / "trainer_logs/fold_1/version_0/metrics.csv")
    losses = [float(row["val/loss"]) for row in logged if row["val/loss"]]
    assert 2 < len(losses) < 300 and any(row["train/accuracy"] for row in logged)
    assert curve(run.folder / "tensorboard/fold_1", "val/loss") == pytest.approx(losses)


@pytest.mark.parametrize("optimiser", [Backprop(40, learning_rate=0.1), ScaledConjugateGradient(40)])
def test_the_best_epoch_is_the_one_that_is_kept(optimiser):
    rows, labels = blobs(60, width=30)
    data = examples(rows, np.where(np.arange(60) < 20, (labels + 1) % 3, labels))  # so that it overfits
    data.validation = examples(*blobs(width=30, seed=1))
    callbacks = [ModelCheckpoint(monitor="val/loss")]
    context = Context(checkpoints=Path("progress"), tensorboard=Path("board"), callbacks=callbacks)
    [model] = Mlp(optimiser, activation="tanh", output="softmax").fit_all([data], context)
    context.close()
    losses = curve("board/fit", "val/loss")
    kept = -np.log(model.predict(data.validation.bags)[np.arange(120), data.validation.labels]).mean()
    assert kept == pytest.approx(min(losses), abs=1e-4) and losses[-1] > kept + 0.1


def test_inner_validation_draws_its_curves_and_changes_no_answer(quick, quick_run):
    run = heartnet.train(*quick, validation=True)
    curves = [curve(run.folder / f"tensorboard/validation_{fold}", "val/loss") for fold in range(2)]
    assert len(curves[0]) == 12 and curves[0] != curves[1]
    assert (run.folder / "predictions.csv").read_text(encoding="utf-8") == (
        quick_run.folder / "predictions.csv"
    ).read_text(encoding="utf-8")


def test_a_logger_and_a_profiler_change_no_answer(quick, quick_run):
    logger = ["logger._target_=lightning.pytorch.loggers.CSVLogger", "+logger.save_dir=mine", "+logger.name=study"]
    run = heartnet.train(*quick, *logger, "trainer.profiler=simple")
    assert len(read_rows("mine/study/final/version_0/metrics.csv")) == 12
    assert "training_step" in (run.folder / "trainer_logs/final/fit-profile.txt").read_text(encoding="utf-8")
    np.testing.assert_allclose(*([row.probabilities for row in each.rows] for each in (run, quick_run)), atol=1e-4)


@pytest.mark.parametrize("setting", ["trainer.accumulate_grad_batches=2", "+trainer.limit_train_batches=1"])
def test_further_arguments_reach_the_trainer(setting, quick, quick_run):
    slower = heartnet.train(*quick, setting, final_model=False)
    last = [curve(run.folder / "tensorboard/fold_0", "train/loss")[-1] for run in (slower, quick_run)]
    assert last[0] != pytest.approx(last[1], rel=0.02)


def test_a_fast_dev_run_says_that_its_scores_mean_nothing(quick, cli):
    outcome = cli("train", *quick, "trainer.fast_dev_run=true", "callbacks=early_stopping", "run_dir=run")
    assert outcome.status == 0 and "mean nothing" in outcome.err
    assert len(curve("run/tensorboard/fold_0", "train/loss")) == 1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["model=svm", "logger=csv"], "Svm cannot honour logger"),
        (["model=elm", "callbacks=early_stopping"], "Elm cannot honour callbacks"),
        (["experiment=hierarchical", "trainer.gradient_clip_val=1"], "Mlp cannot honour trainer.gradient_clip_val"),
        (["model=mlp", "model.keep=best", "callbacks=best_checkpoint"], "Mlp cannot honour callbacks"),
        (["callbacks=early_stopping", "callbacks.early_stopping.monitor=test/loss"], "choose from: val/loss"),
        (["+trainer.max_epochs=3"], "model.optimiser.epochs"),
        (["+trainer.gradient_clip=1"], "did you mean trainer.gradient_clip_val"),
        (["trainer.gradient_clip_val=much"], "gradient_clip_val"),
        (["logger=csv", "+logger.colour=red"], "colour"),
        (["+logger.save_dir=here"], "set logger._target_"),
    ],
)
def test_a_setting_that_cannot_be_honoured_is_refused_before_any_work(words, message, quick, cli):
    outcome = cli("train", *quick[:3], *words, "cache_dir=cache")
    assert outcome.status == 2 and message in outcome.err and not Path("cache").exists()


def test_what_a_callback_logs_needs_a_logger_and_reaches_it(quick, cli):
    words = [*quick, "+callbacks.rate._target_=lightning.pytorch.callbacks.LearningRateMonitor", "final_model=false"]
    refused = cli("train", *words)
    assert refused.status == 2 and "no logger" in refused.err
    run = heartnet.train(*words, logger="tensorboard")
    assert curve(run.folder / "trainer_logs/fold_0/version_0", "lr-MemberMomentum/weights")[0] == pytest.approx(0.05)


def test_the_parts_of_a_model_that_ignore_a_setting_are_named(quick, cli):
    words = ["experiment=cnn", "model.folds=2", "model.model.models.cnn.epochs=1", "model.model.models.cnn.steps=2"]
    settings = ["callbacks=best_checkpoint", "trainer.precision=bf16-mixed", "final_model=false", "run_dir=run"]
    outcome = cli("train", *quick[:3], *words, *settings)
    assert outcome.status == 0 and "callbacks does not apply to this model's Trees" in outcome.err
    assert "Trees makes no use of trainer.precision" in outcome.err
    assert len(curve("run/tensorboard/fold_0", "val/loss/copy_0/cnn")) == 1


def test_lightnings_own_logging_is_left_as_it_was(capfd):
    Mlp(Backprop(1)).fit_all([examples(*blobs())], Context())
    assert capfd.readouterr().err == ""
    assert all(logging.getLogger(name).isEnabledFor(logging.INFO) for name in ("lightning.pytorch", "lightning.fabric"))


class Complains(lightning.Callback):
    def on_train_start(self, trainer, module):
        warnings.warn("my own warning", stacklevel=1)
        rank_zero_warn("my own warning through Lightning")
        rank_zero_info("my own message")


@pytest.mark.parametrize(
    "more",
    [
        [],
        ["callbacks=early_stopping", "logger=csv", "trainer.precision=bf16-mixed"],
        ["experiment=network", "model.epochs=1", "model.steps=2"],
        ["experiment=elm", "model.trials=3", "model.keep=2"],
    ],
    ids=["compiled", "watched", "network", "solver"],
)
def test_a_run_shows_none_of_lightnings_notices(more, quick, recwarn, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("lightning.pytorch"), "propagate", True)
    caplog.set_level(logging.INFO, "lightning.pytorch")
    heartnet.train(*(quick[:3] if more[:1] and more[0].startswith("experiment") else quick), *more, final_model=False)
    assert [record.getMessage() for record in caplog.records if record.name.startswith("lightning")] == []
    assert [str(each.message) for each in recwarn if "lightning" in each.filename] == []


def test_a_users_own_warnings_and_messages_are_shown(quick, recwarn, caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("lightning.pytorch"), "propagate", True)
    caplog.set_level(logging.INFO, "lightning.pytorch")
    heartnet.train(*quick, f"+callbacks.own._target_={__name__}.Complains", final_model=False)
    assert {"my own warning", "my own warning through Lightning"} <= {str(each.message) for each in recwarn}
    assert "my own message" in caplog.messages
