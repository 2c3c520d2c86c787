"""Numbers and several targets: their scores against independent references, their scaling, and their columns."""

import json
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import read_rows, stock_trainer
from own_networks import Levels
from sklearn import metrics

import heartnet
from heartnet.core.errors import DataError, UsageError
from heartnet.datasets.base import Dataset, Recording, Task
from heartnet.datasets.columns import with_targets
from heartnet.datasets.grouping import share_of
from heartnet.evaluation.intervals import estimates
from heartnet.lightning import NetworkModule
from heartnet.tasks.cases import Cases, Row
from heartnet.tasks.contrastive import Contrastive
from heartnet.tasks.referral import Referral

SMALL = ["experiment=network", "model.network._target_=own_networks.Levels", "model.epochs=4", "split.folds=2"]


def rewritten(manifest, change):
    """Overrides for a copy of the manifest, whose rows `change` has altered."""
    rows = [
        change(at, row | {"path": str(manifest.parent / row["path"])}) for at, row in enumerate(read_rows(manifest))
    ]
    Path("m.csv").write_text("\n".join(",".join(line) for line in [rows[0], *(row.values() for row in rows)]), "utf-8")
    return ["data=manifest", "data.root=m.csv"]


def table(cells):
    recordings = [Recording(f"r{at}", Path(), "", columns={"EF (%)": cell}) for at, cell in enumerate(cells)]
    return Dataset("clinic", recordings, Task())


def test_each_target_is_scored_alone_on_the_rows_that_have_it(simulated_patients, cli):
    def change(at, row):
        label = row.pop("label")
        return row | {"finding": "" if at % 7 == 0 else label, "bpm": "NA" if at % 5 == 0 else row["bpm"], "fold": "x"}

    run = heartnet.train(*rewritten(simulated_patients, change), *SMALL, "targets={finding:class,bpm:number}")
    rows = read_rows(run.folder / "predictions.csv")
    assert len(rows) == 96 - 3 and "3 recordings have no finding or bpm, and are left out" in run.notes
    assert list(rows[0])[4:8] == ["true_finding", "predicted_finding", "true_bpm", "predicted_bpm"]
    assert rows[0]["table_fold"] == "x" and rows[0]["sex"] in ("female", "male")

    timed = [row for row in rows if row["true_bpm"]]
    true, folds = (np.array([float(row[name]) for row in timed]) for name in ("true_bpm", "fold"))
    predicted = np.array([float(row["predicted_bpm"] or row["output_bpm"]) for row in timed])
    errors, own = predicted - true, run.metrics["targets"]["bpm"]
    assert {name: score["value"] for name, score in own["pooled"].items()} == pytest.approx(
        {
            "r2": metrics.r2_score(true, predicted),
            "mae": metrics.mean_absolute_error(true, predicted),
            "rmse": metrics.root_mean_squared_error(true, predicted),
            "bias": errors.mean(),
            "lower_limit": errors.mean() - 1.96 * errors.std(ddof=1),
            "upper_limit": errors.mean() + 1.96 * errors.std(ddof=1),
        }
    )
    heard = np.array([bool(row["predicted_bpm"]) for row in timed])
    medians = [np.median(true[(folds != fold) & heard]) for fold in folds]
    assert own["source_only"]["mae"] == pytest.approx(metrics.mean_absolute_error(true, medians))

    judged = [row for row in rows if row["true_finding"]]
    sick, stated = [row["true_finding"] == "abnormal" for row in judged], [row["p_finding_abnormal"] for row in judged]
    of_classes = run.metrics["targets"]["finding"]["pooled"]
    assert of_classes["auc"]["value"] == pytest.approx(metrics.roc_auc_score(sick, list(map(float, stated))))
    assert run.score == pytest.approx((of_classes["macc"]["value"] + own["pooled"]["r2"]["value"]) / 2)
    assert [(row.label, row.predicted) for row in heartnet.load_run(run.folder).rows] == [
        (row.label, row.predicted) for row in run.rows
    ]

    wav = simulated_patients.parent / "normal/sim0000_0.wav"
    [answer] = json.loads(cli("predict", wav, "--model", run.folder, "--format", "json").out)
    assert answer["targets"]["finding"] in ("normal", "abnormal") and 30 < answer["targets"]["bpm"] < 220
    assert list(answer["probabilities"]) == ["finding_normal", "finding_abnormal"]
    header = cli("predict", wav, "--model", run.folder, "--format", "csv").out.splitlines()[0]
    assert header.startswith("path,predicted_finding,predicted_bpm,p_finding_normal,p_finding_abnormal,heart_rate")


def test_numbers_are_scaled_on_the_training_part_alone(simulated_patients):
    words = ["experiment=network", "data=manifest", f"data.root={simulated_patients}", "targets={bpm:number}"]
    data = heartnet.datamodule(*words)
    known = data.part("train").targets
    assert (data.task.median, data.task.scale) == (np.median(known), known.std())
    _, y = next(iter(data.test_dataloader()))
    true = [float(each.label) for each in data.recordings("test")][: len(y)]
    np.testing.assert_allclose(y, (true - np.median(known)) / known.std(), rtol=1e-5)

    module, trainer = NetworkModule(Levels, 1, task=data.task), stock_trainer(max_epochs=20, logger=False)
    trainer.fit(module, data)
    guessed = np.mean([abs(float(each.label) - np.median(known)) for each in data.recordings("test")])
    outputs = torch.cat(trainer.predict(module, data))
    assert data.score(outputs)["mae"] < 0.9 * guessed
    first = data.recordings("test")[0]
    own = outputs[[each is first for each in data.recordings("test")]]
    assert data.to_pipeline(module).predict(first.path).targets["bpm"] == pytest.approx(own.mean().item(), rel=1e-4)
    with pytest.raises(UsageError, match=r"task=data\.task"):
        data.to_pipeline(NetworkModule(Levels, 1, task=data.dataset.task))


def test_a_loss_of_numbers_never_broadcasts(simulated_patients):
    words = ["data=manifest", f"data.root={simulated_patients}", "targets={bpm:number}", "final_model=false"]
    assert heartnet.train(*words, *SMALL, "model.loss._target_=torch.nn.L1Loss", "model.epochs=8").score > 0.3
    with pytest.raises(UsageError, match=r"compare logits\[:, 0\] with y"):
        heartnet.train(*words, "experiment=module", "model.module._target_=own_networks.Broadcasting")


def test_a_target_that_a_batch_lacks_adds_no_loss():
    recordings = [
        Recording(str(at), Path(), "", columns={"kind": kind, "size": size})
        for at, (kind, size) in enumerate([("a", ""), ("b", ""), ("", "3"), ("", "5")])
    ]
    dataset = with_targets(Dataset("d", recordings, Task()), {"kind": "class", "size": "number"})
    targets = dataset.task.targets([each.label for each in dataset.recordings])
    task, logits = dataset.task.fitted(targets), torch.zeros(2, 3, requires_grad=True)
    for rows, expected, touched in (slice(2), np.log(2) / 2, [1, 1, 0]), (slice(2, 4), 0.25, [0, 0, 1]):
        y = {name: torch.tensor(each) for name, each in task.batch_targets(targets[rows]).items()}
        loss = task.loss(logits, y)
        assert loss.item() == pytest.approx(expected)
        assert (torch.autograd.grad(loss, logits)[0][0] != 0).tolist() == touched


@pytest.mark.parametrize(
    ("cells", "read"),
    [
        (["55", " 60.5 ", "N/A", "6e1"], [55, 60.5, 60]),
        (["55,5", "−3", "0,125"], [55.5, -3, 0.125]),
        (["55%", "60 %", ""], [55, 60]),
    ],
)
def test_numbers_as_people_write_them(cells, read):
    assert [float(each.label) for each in with_targets(table(cells), {"ef": "number"}).recordings] == read


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        *((["50", cell], rf"not '{cell}' \(r1\)") for cell in ("1,234", ">55", "55-60", "inf", "1e999")),
        (["0.5", "55%"], "only some cells"),
        (["", "nan"], "is empty"),
    ],
)
def test_what_may_not_be_a_number_is_refused(cells, message):
    with pytest.raises(DataError, match=message):
        with_targets(table(cells), {"ef": "number"})


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["data.label_column=bpm"], r"set 'targets=\{label:number\}'"),
        (["targets={weight:number}"], "no 'weight' column"),
        (["targets={bpm:number,weight:number}"], "column of manifest 'weight'"),
        (["task=events"], "belongs to experiment=segmenter"),
        (["targets={bpm:float}"], "class, number"),
        (["targets={bpm:number}", "experiment=elm"], "use experiment=network"),
        (["targets={bpm:number,sex:class}", "model=trees"], "use experiment=network"),
        (["targets={bpm:number}", "task=multilabel"], "either targets or task"),
        (["metadata=[age]"], "metadata is for experiment=patient"),
        (["signals=[pcg,ecg]"], "signals is for features=windows"),
        (["train_share=0"], "train_share must be between"),
    ],
)
def test_a_study_that_cannot_work_is_refused(words, message, simulated_patients):
    with pytest.raises((UsageError, DataError), match=message):
        heartnet.train("data=manifest", f"data.root={simulated_patients}", *words)


def test_one_named_class_suits_every_model(simulated_patients):
    words = ["data=manifest", f"data.root={simulated_patients}", "targets={sex:class}", "split.folds=2"]
    run = heartnet.train(*words, "model=trees", "model.trees=5", "features=inter_beat")
    assert list(read_rows(run.folder / "predictions.csv")[0])[4:7] == ["true_sex", "predicted_sex", "p_sex_female"]
    assert heartnet.load(run.folder).predict(run.rows[0].path).targets["sex"] in ("female", "male")


def test_targets_name_the_healthy_class_tell_subjects_and_may_be_negative(simulated_patients):
    def change(at, row):
        return {"path": row["path"], "z": str(at // 4 - 20.5), "state": "fine" if row["label"] == "normal" else "bad"}

    words = [*rewritten(simulated_patients, change), *SMALL, "model.epochs=1", "final_model=false"]
    run = heartnet.train(*words, "targets={z:number,state:class}", "data.normal=fine")
    assert run.task.named["state"].classes == ["fine", "bad"]
    assert len({(row.record[:7], row.fold) for row in run.rows}) == 24
    assert read_rows(run.folder / "predictions.csv")[0]["true_z"] == "-20.5"


def test_the_cost_of_referrals_is_the_challenges():
    task = Referral(["normal", "abnormal"], "normal", class_weights={"normal": 1.0, "abnormal": 5.0})

    def cases(counts):
        pairs = [pair for pair, count in counts.items() for _ in range(count)]
        return Cases.of([Row(str(at), str(at), "s", 0, *pair, np.full(2, 0.5)) for at, pair in enumerate(pairs)], task)

    everyone = cases({("abnormal", "abnormal"): 456, ("normal", "abnormal"): 486}).values()  # CirCor's 942 patients
    assert (round(everyone["cost"]), round(everyone["weighted_accuracy"], 3)) == (14_851, 0.824)
    some = cases(
        {("abnormal", "abnormal"): 30, ("abnormal", "unsure"): 10, ("abnormal", "normal"): 10}
        | {("normal", "normal"): 50}
    )
    cost = estimates(some, Cases.scores)["cost"].interval()
    assert cost["value"] == pytest.approx(35 + 397 * 0.4 - 1718 * 0.4**2 + 11296 * 0.4**4 + 4000 + 5000)
    assert 6000 < cost["low"] < cost["value"] < cost["high"] < 13_000
    assert task.baseline(some)["cost"] == pytest.approx(35 + 397 - 1718 + 11296 + 5000)


def test_the_contrastive_loss_is_nt_xent():
    logits = torch.randn(6, 4, generator=torch.Generator().manual_seed(0))
    similar = torch.cosine_similarity(logits[:, None], logits, dim=2).fill_diagonal_(-torch.inf) / 0.1
    expected = torch.nn.functional.cross_entropy(similar, torch.tensor([1, 0, 3, 2, 5, 4]))
    assert Contrastive().loss(logits, torch.tensor([7, 7, 2, 2, 5, 5])).item() == pytest.approx(expected.item())


def test_shares_of_the_subjects_are_nested_and_keep_every_class():
    subjects = np.repeat(np.arange(100), 2)
    labels, among = np.digitize(subjects, [68, 97]), subjects % 10 != 0
    masks = [share_of(share, among, subjects, labels, labels == np.c_[:3], 0) for share in (0.001, 0.1, 0.5)]
    assert [len(set(subjects[mask])) for mask in masks] == [3, 9, 45]
    assert all(set(labels[mask]) == {0, 1, 2} and among[mask].all() for mask in masks)
    assert masks[1][masks[0]].all() and masks[2][masks[1]].all()
    assert np.bincount(labels[masks[2]]).tolist() == pytest.approx([61, 26, 3], abs=2)


def test_a_pretrained_model_needs_no_labels_and_knows_its_audio(simulated_patients):
    unlabelled = ["data=folder", f"data.root={simulated_patients.parent / 'normal'}"]
    heartnet.train(*unlabelled, "experiment=pretrain", SMALL[1], "model.epochs=2", run_dir="pre")
    words = ["experiment=fine_tune", "model.start=pre", "data=manifest", f"data.root={simulated_patients}"]
    words += ["targets={bpm:number}", "split.folds=2", "final_model=false", "model.epochs=1", "train_share=0.5"]
    tuned, control = (heartnet.train(*words, f"model.from_scratch={each}") for each in (False, True))
    assert {row.subject for row in tuned.rows} == {f"sim{number:04d}" for number in range(12, 24)}
    assert any(note.startswith("12 subjects are left out of the scores") for note in tuned.notes)
    sizes = [round((24 - len({row.subject for row in tuned.rows if row.fold == fold})) / 2) for fold in (0, 1)]
    assert f"with train_share=0.5, the folds train on {sizes[0]}, {sizes[1]} subjects" in tuned.notes
    assert [row.record for row in control.rows] == [row.record for row in tuned.rows] and control.score != tuned.score
