import errno
import json
import shutil
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
import soundfile
from helpers import HEARTNET, heart, read_rows, write_wav
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import roc_auc_score
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import heartnet
from heartnet.core.errors import UsageError
from heartnet.datasets.base import Recording, Task
from heartnet.datasets.grouping import held_out, inner_validation
from heartnet.datasets.simulator.conditions import CONDITIONS
from heartnet.folds.splits import BalancedPool, Grouped, Holdout
from heartnet.models.chain import Chain

TREES = ["experiment=svd_qrcp", "model=trees", "model.trees=20", "split.folds=3"]


def probabilities(run):
    return np.array([row.probabilities for row in run.rows])


def test_a_run_directory(quick_run):
    assert {"config.yaml", "metrics.json", "report.html", "tensorboard", "model", "predictions.csv"} <= {
        p.name for p in quick_run.folder.iterdir()
    }
    rows = read_rows(quick_run.folder / "predictions.csv")
    own = ["record", "subject", "source", "fold", "label", "predicted", "p_normal", "p_abnormal"]
    assert list(rows[0]) == [*own, "condition", "bpm", "rhythm"]
    assert len({row["record"] for row in rows}) == len(rows) == 36
    assert len({(row["subject"], row["fold"]) for row in rows}) == 18
    assert quick_run.metrics["pooled"]["accuracy"]["value"] == pytest.approx(
        np.mean([row["label"] == row["predicted"] for row in rows])
    )
    curves, results = (
        EventAccumulator(str(quick_run.folder / "tensorboard" / name)).Reload() for name in ("fold_0", "results")
    )
    losses = [event.value for event in curves.Scalars("train/loss")]
    assert len(losses) == 12 and losses[-1] < losses[0]
    assert "results/Confusion matrix" in results.Tags()["images"] and results.Tags()["audio"]


def test_the_same_seed_gives_the_same_predictions_with_or_without_the_cache(quick, quick_run):
    np.testing.assert_array_equal(probabilities(heartnet.train(*quick, cache=False)), probabilities(quick_run))
    other = heartnet.train(*quick, "split.seed=0", seed=1)
    assert other.costs["features_computed"] == 0
    assert not np.allclose(probabilities(other), probabilities(quick_run))
    assert heartnet.train(*quick, "features.families.cwt.low=30").costs["features_computed"] == 36


@pytest.mark.integration
def test_labels_shuffled_among_subjects_score_chance():
    manifest = heartnet.simulate("sounds", "binary", subjects=40, seconds=8)
    rows = read_rows(manifest)
    subjects = sorted({row["subject"] for row in rows})
    shuffled = dict(zip(subjects, np.random.default_rng(0).permutation(["normal", "abnormal"] * 40)))
    lines = ["path,label,subject"]
    for row in rows:  # with four recordings of each subject, a random split leaks plainly
        samples, rate = soundfile.read(manifest.parent / row["path"])
        for number, half in enumerate(np.array_split(samples, 2)):
            write_wav(manifest.parent / f"{row['path']}{number}.wav", half, rate)
            lines.append(f"{row['path']}{number}.wav,{shuffled[row['subject']]},{row['subject']}")
    manifest.write_text("\n".join(lines))
    grouped, leaky = (
        heartnet.train("data=manifest", f"data.root={manifest}", "model.optimiser.epochs=25", split=s)
        for s in ("grouped", "random")
    )
    assert 0.37 < grouped.score < 0.63
    assert leaky.score > grouped.score + 0.1  # so this test can tell
    assert "both training and test" in leaky.metrics["warnings"][0]


@pytest.mark.figures
def test_lesions_that_combine_are_learned_from_unseen_patients():
    valves = {name: CONDITIONS[name] for name in ("normal", "AS", "AR", "MR", "MS")}
    valves |= {"AS+AR": valves["AS"] + valves["AR"], "MR+MS": valves["MR"] + valves["MS"]}
    lines = ["patient_id,AS,AR,MR,MS," + ",".join(f"recording_{number}" for number in range(1, 9))]
    for patient, label in enumerate(list(valves) * 6):
        write_wav(f"set/train/p{patient}.wav", heart(valves[label], 4, patient)[0])
        flags = ",".join(str(int(lesion in label)) for lesion in ("AS", "AR", "MR", "MS"))
        lines.append(f"{patient},{flags},p{patient}" + "," * 7)
    Path("set/train.csv").write_text("\n".join(lines), encoding="utf-8")
    data = "data=bmdhs", "data.root=set", "data.task=multilabel"
    run = heartnet.train("experiment=cnn", *TREES[1:], *data)
    truth = [[lesion in row.label for lesion in run.task.classes] for row in run.rows]
    assert run.score == pytest.approx(roc_auc_score(truth, probabilities(run))) and run.score > 0.85
    unseen = write_wav("new.wav", heart(valves["AS+AR"], 4, 99)[0])
    assert heartnet.load(run.folder).predict(unseen).label == "AS+AR"


def test_no_fit_sees_a_subject_that_it_is_scored_on(small_manifest, monkeypatch):
    seen, fit_all = {}, Chain.fit_all
    monkeypatch.setattr(
        Chain,
        "fit_all",
        lambda self, sets, context: (
            seen.update({s.name[0]: set(s.subjects) for s in sets}) or fit_all(self, sets, context)
        ),
    )
    run = heartnet.train(*TREES, "data=manifest", f"data.root={small_manifest}", validation=True)
    number = {subject: index for index, subject in enumerate(dict.fromkeys(row.subject for row in run.rows))}
    for fold in range(3):
        test, validation = (
            {number[row.subject] for row in rows if row.fold == fold} for rows in (run.rows, run.validation)
        )
        assert seen[f"fold_{fold}"] == set(range(18)) - test
        assert validation and seen[f"validation_{fold}"] == seen[f"fold_{fold}"] - validation and not validation & test
    assert seen["final"] == set(range(18))


@given(
    st.lists(st.tuples(st.integers(0, 14), st.sampled_from("abc"), st.sampled_from("xy")), min_size=10),
    st.integers(0, 99),
    st.integers(2, 5),
)
def test_no_subject_crosses_a_split(entries, seed, count):
    recordings = [
        Recording(str(i), Path(), label, str(subject), source) for i, (subject, label, source) in enumerate(entries)
    ]
    subjects = np.array([subject for subject, _, _ in entries])
    for split in (Holdout(seed), Grouped(seed, count)):
        folds = split.assign(recordings, subjects, Task(list("abc")))
        assert len(set(zip(subjects, folds))) == len(set(subjects))
    assert len(set(folds)) == min(count, len(set(subjects)))


def test_the_papers_pool():
    labels = ["normal"] * 400 + ["abnormal"] * 50 + ["normal"] * 20 + ["abnormal"] * 30
    recordings = [Recording(str(i), Path(), label, source="e" if i < 450 else "a") for i, label in enumerate(labels)]
    task = Task(["normal", "abnormal"], "normal")
    folds = BalancedPool(drop_repeated=False).assign(recordings, np.arange(500), task)
    assert ((folds[:400] >= 0).sum(), (folds[400:] >= 0).sum()) == (64, 100)
    assert np.bincount(folds[400:450]).tolist() == [5] * 10
    untested = np.flatnonzero(BalancedPool().assign(recordings, np.arange(500), task) != folds)
    assert 7 <= len(untested) <= 13 and set(untested) <= set(range(450, 470))


@pytest.mark.figures
def test_bad_recordings_are_named_and_counted_and_twins_share_a_fold(cli):
    for index in range(12):
        write_wav(
            f"d/{['normal', '=cmd()<script>[red]'][index % 2]}/{index}.wav",
            heart(["normal", "AS"][index % 2], 4, index)[0],
        )
    shutil.copy("d/normal/0.wav", "d/normal/twin.wav")
    write_wav("d/normal/<b>quiet.wav", np.zeros(8000))
    Path("d/normal/broken.wav").write_text("<html>", encoding="utf-8")
    outcome = cli("train", *TREES, "data=folder", "data.root=d", "split=random", "run_dir=run")
    assert outcome.status == 1
    assert all(
        text in outcome.err
        for text in ("broken.wav: this is an HTML", "quiet.wav: the recording is silent", "0 = twin")
    )
    rows = {row["record"]: row for row in read_rows("run/predictions.csv")}
    assert len(rows) == 15 and rows["broken"]["predicted"] == rows["<b>quiet"]["predicted"] == "unsure"
    assert rows["twin"]["fold"] == rows["0"]["fold"]
    assert heartnet.load_run("run").metrics["pooled"]["specificity"]["value"] <= 7 / 9
    page = Path("run/report.html").read_text(encoding="utf-8")
    assert "<script>" not in page and "<b>" not in page and "&lt;b&gt;quiet" in page
    assert rows["1"]["label"] == "'=cmd()<script>[red]" and "=cmd()<script>[red]" in outcome.out


def test_another_experiments_folder_is_kept_unless_asked(quick, quick_run):
    shutil.copytree(quick_run.folder, "run")
    Path("run/notes.txt").write_text("mine", encoding="utf-8")
    before = Path("run/predictions.csv").read_text(encoding="utf-8")
    with pytest.raises(UsageError, match="different experiment"):
        heartnet.train(*quick, seed=5, run_dir="run")
    assert Path("run/predictions.csv").read_text(encoding="utf-8") == before
    heartnet.train(*quick, seed=5, run_dir="run", overwrite=True)
    assert Path("run/predictions.csv").read_text(encoding="utf-8") != before and Path("run/notes.txt").exists()


CNN = ["experiment=cnn", "model=cnn", "model.epochs=12", "model.steps=4"]
NETWORK = ["experiment=network", "+model.network.channels=2", "model.epochs=6", "model.steps=2", "final_model=false"]


@pytest.mark.parametrize(
    ("model", "evidence"),
    [
        (["model.optimiser.epochs=100"], "checkpoints/*/*.ckpt"),
        (CNN, "checkpoints/fold_1/*.ckpt"),
        pytest.param(
            [*NETWORK, "callbacks=best_checkpoint", "trainer.loader_workers=1"],
            "checkpoints/fold_1/*.ckpt",
            marks=pytest.mark.integration,
        ),
    ],
)
def test_a_killed_run_continues_to_the_same_predictions(model, evidence, quick, cli):
    words = [*quick[:3], *model]
    with subprocess.Popen(
        [*HEARTNET, "train", *words, "trainer.checkpoint_seconds=0", "run_dir=killed"], stderr=subprocess.DEVNULL
    ) as process:
        while not any(Path("killed/progress").glob(evidence)):
            assert process.poll() is None
            time.sleep(0.02)
        process.kill()
    assert not Path("killed/metrics.json").exists()
    assert "continuing from the checkpoint" in cli("train", *words, "run_dir=killed").err
    cli("train", *words, "run_dir=whole")
    assert Path("killed/predictions.csv").read_text(encoding="utf-8") == Path("whole/predictions.csv").read_text(
        encoding="utf-8"
    )


def test_unfinished_fits_of_other_folds_are_not_continued(quick, cli, monkeypatch):
    words = ["train", *quick[:2], *TREES, "run_dir=run"]
    with monkeypatch.context() as patch:
        patch.setattr("heartnet.workflows.run_folder.RunFolder.finish", lambda *_: 1 / 0)
        patch.setattr(Grouped, "assign", lambda self, recordings, groups, task: groups % 3)
        with pytest.raises(ZeroDivisionError):
            cli(*words)
    assert Path("run/progress/fold_0").is_dir()
    outcome = cli(*words)
    assert outcome.status == 0 and "start again" in outcome.err and "already fitted" not in outcome.err


def with_one_large_subject(size):
    """Two classes of 100 recordings; every other subject has two."""
    subjects = np.r_[np.zeros(size, int), 1 + np.arange(200 - size) // 2]
    return np.arange(200) // 100, np.zeros(200), subjects


@pytest.mark.parametrize(("fifths", "most"), [(1, 0.35), (2, 0.6)])
def test_the_seed_decides_whether_the_largest_subject_is_held_out(fifths, most):
    masks = np.array([held_out(*with_one_large_subject(16), fifths, seed) for seed in range(60)])
    assert 0.08 * fifths < masks[:, 0].mean() < most
    np.testing.assert_allclose(masks.reshape(60, 2, 100).mean(axis=2), fifths / 5, atol=0.04)


def test_a_subject_too_large_for_inner_validation_is_trained_on():
    for seed in range(20):
        held = inner_validation(*with_one_large_subject(50), seed)
        assert not held[0] and 0.15 <= held.mean() <= 0.2 and held[:100].any()


def test_a_final_model_can_be_left_out_and_added_later(quick, quick_run):
    without = heartnet.train(*quick, final_model=False, run_dir="run")
    assert not Path("run/model").exists()
    np.testing.assert_allclose(probabilities(without), probabilities(quick_run), atol=1e-5)
    assert heartnet.load(heartnet.train(*quick, run_dir="run").folder).classes == ["normal", "abnormal"]


def test_an_unwritable_cache_costs_only_time(quick, quick_run, cli):
    Path("file").touch()
    outcome = cli("train", *quick, "cache_dir=file/cache", "run_dir=run")
    assert outcome.status == 0 and "cannot be written" in outcome.err
    assert Path("run/predictions.csv").read_text(encoding="utf-8") == (quick_run.folder / "predictions.csv").read_text(
        encoding="utf-8"
    )


def test_a_full_disk_leaves_earlier_results_whole(quick, quick_run, cli, monkeypatch):
    shutil.copytree(quick_run.folder, "run")
    before = {path: path.read_bytes() for path in Path("run").rglob("*") if path.is_file()}

    def full(self, content):
        with self.open("wb") as file:
            file.write(content[:10])
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    for words in (["report", "run"], ["train", *quick, "seed=3", "run_dir=run", "overwrite=true"]):
        outcome = cli(*words)
        assert outcome.status == 1 and "No space left" in outcome.err and "Traceback" not in outcome.err
        assert {path: path.read_bytes() for path in before} == before


def test_evaluate_maps_classes(quick_run, cli):
    outcome = cli(
        "evaluate",
        "--model",
        quick_run.folder,
        "data.preset=wavelet_mlp",
        "data.subjects=2",
        "data.seed=7",
        "run_dir=new",
    )
    assert outcome.status == 0 and "trained on" not in outcome.err
    assert [
        scores["cases"]
        for scores in json.loads(Path("new/metrics.json").read_text(encoding="utf-8"))["per_class"].values()
    ] == [
        2,
        8,
    ]
