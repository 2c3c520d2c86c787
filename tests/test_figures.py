"""Every figure that a run stores or prints, recomputed from its predictions.csv."""

import json
import re
from collections import defaultdict
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import soundfile
from helpers import ROOT, heart, read_rows, write_wav
from sklearn import metrics as sk

import heartnet
from heartnet.core.errors import UsageError
from heartnet.core.files import write_json
from heartnet.datasets.base import Recording, Task, infer_task
from heartnet.evaluation.runs import FoldFacts, Run
from heartnet.evaluation.summary import NAMES, format_summary, summarise
from heartnet.experiment.sweep import Job
from heartnet.experiment.sweep_results import finish_sweep
from heartnet.pretrained import PRETRAINED
from heartnet.tasks.cases import Cases, pool_patients

WEIGHTS = {"absent": 1, "present": 5, "unknown": 3}
TASKS = {
    "two classes": Task(["normal", "abnormal"], "normal"),
    "the healthy class second": Task(["ill", "well"], "well"),
    "two diseases": Task(["AS", "MR"]),
    "several classes": Task(["N", "AS", "MR"], "N"),
    "several diseases": Task(["AS", "MR", "MS"]),
    "by patient": Task(["normal", "abnormal"], "normal", by_patient=True),
    "circor": Task([*WEIGHTS], "absent", by_patient=True, pooling="most_abnormal", class_weights=WEIGHTS),
    "labels that combine": Task(["AS", "MR"], "normal", multilabel=True, by_patient=True),
}


def random_run(task, subjects=72, sources=2, seed=0, **more):
    rng, rows = np.random.default_rng(seed), []
    labels = ["normal", "AS", "MR", "AS+MR"] if task.multilabel else task.classes
    shares = rng.dirichlet(np.full(len(labels), 4), sources)
    for subject in range(subjects):
        label = str(rng.choice(labels, p=shares[subject % sources]))
        for take in range(rng.integers(1, 4)):
            truth = task.targets([label])[0]
            stated = rng.beta(1 + truth, 2 - truth) if task.multilabel else rng.dirichlet(1 + 2 * truth)
            recording = Recording(f"{subject}_{take}", Path(), label, str(subject), f"s{subject % sources}")
            unsure = rng.random() < 0.15
            rows.append(recording.row(subject // 2 % 3, task, None if unsure else stated, 0.5, "?" * unsure))
    run = Run("method", "data", "grouped", task, rows, [FoldFacts()] * 3, **more)
    run.metrics = summarise(run)
    return run


def as_patients(table, task):
    groups = defaultdict(list)
    for row in table:
        groups[row["subject"]].append(row)
    for rows in groups.values():
        stated = np.array([row["p"] for row in rows if row["predicted"] != "unsure"])
        if not len(stated):
            yield rows[0]
            continue
        p = stated[stated[:, 0].argmin()] if task.pooling == "most_abnormal" else stated.mean(axis=0)
        labels = "+".join(np.array(task.classes)[p >= 0.5]) or "normal"
        yield rows[0] | {"p": p, "predicted": labels if task.multilabel else task.classes[p.argmax()]}


def indicators(table, task):
    return [
        np.array([[name in row[key].split("+") for name in task.classes] for row in table])
        for key in ("label", "predicted")
    ]


def calibration_error(stated, happened):
    bins = np.minimum(stated * 10, 9).astype(int)
    return sum(np.mean(bins == b) * abs(stated[bins == b].mean() - happened[bins == b].mean()) for b in set(bins))


def by_definition(table, task):
    label, said, p = (np.array([row[key] for row in table]) for key in ("label", "predicted", "p"))
    (truth, chosen), sure = indicators(table, task), said != "unsure"
    recall, f1 = sk.recall_score(truth, chosen, average=None), sk.f1_score(truth, chosen, average=None)
    found = {"accuracy": sk.accuracy_score(label, said), "unsure": 1 - sure.mean(), "f1": f1.mean()}
    found["auc"] = sk.roc_auc_score(truth, p)
    if task.multilabel:
        rates = recall.mean(), sk.recall_score(~truth, ~chosen & sure[:, None], average="macro")
        found |= {"sensitivity": rates[0], "specificity": rates[1], "macc": np.mean(rates)}
        return found | {"calibration_error": calibration_error(p[sure].ravel(), truth[sure].ravel())}
    found["macc"] = found["balanced_accuracy"] = recall.mean()
    stated, happened = (p[:, 1], truth[:, 1]) if task.binary else (p.max(axis=1), label == said)
    found["calibration_error"] = calibration_error(stated[sure], happened[sure])
    if task.normal:
        sick = [name for name in task.classes if name not in (task.normal, "unknown")]
        found["sensitivity"] = np.isin(said[np.isin(label, sick)], sick).mean()
        found["specificity"] = np.mean(said[label == task.normal] == task.normal)
        found["f1"] = f1[task.classes.index(sick[0])] if task.binary else found["f1"]
    if task.class_weights:
        answers, worth = np.where(sure, said, "unknown"), [WEIGHTS[name] for name in label]
        found["weighted_accuracy"] = sk.accuracy_score(label, answers, sample_weight=worth)
    return found


def values(scores):
    return {name: each["value"] for name, each in scores.items() if name != "cases"}


def check_every_figure(folder):
    run, table = heartnet.load_run(folder), read_rows(Path(folder, "predictions.csv"))
    task, stored = run.task, json.loads(Path(folder, "metrics.json").read_text(encoding="utf-8"))
    table = [row | {"p": np.array([float(row[f"p_{name}"]) for name in task.classes])} for row in table]
    patients = list(as_patients(table, task))
    cases, others = (patients, table) if task.by_patient else (table, patients)

    def within(key):
        return {each: [row for row in cases if row[key] == each] for each in sorted({row[key] for row in cases})}

    pooled, sources = by_definition(cases, task), within("source")
    assert values(stored["pooled"]) == pytest.approx(pooled)
    assert stored["by_recording" if task.by_patient else "by_subject"] == pytest.approx(by_definition(others, task))
    by_source = [by_definition(rows, task) for rows in sources.values()]
    for (source, rows), expected in zip(sources.items(), by_source):
        assert stored["per_source"][source]["cases"] == len(rows)
        assert values(stored["per_source"][source]) == pytest.approx(expected)
    means = {name: np.mean([each[name] for each in by_source]) for name in pooled}
    assert values(stored["mean_of_sources"]) == pytest.approx(means)
    folds = [by_definition(rows, task) for rows in within("fold").values()]
    for own, expected in zip(stored["folds"], folds, strict=True):
        assert {name: own[name] for name in expected} == pytest.approx(expected)
    main = [fold[stored["headline"]] for fold in folds]
    assert stored["mean_of_folds"] == pytest.approx({"value": np.mean(main), "deviation": np.std(main, ddof=1)})

    (truth, chosen), sure = indicators(cases, task), np.array([row["predicted"] != "unsure" for row in cases])
    auc = sk.roc_auc_score(truth, np.array([row["p"] for row in cases]), average=None)
    for name, *expected in zip(task.classes, *sk.precision_recall_fscore_support(truth, chosen), auc):
        own = values(stored["per_class"][name]) | {"cases": stored["per_class"][name]["cases"]}
        assert [own[key] for key in ("precision", "recall", "f1", "cases", "auc")] == pytest.approx(expected)
    if task.multilabel:
        counts = [[*m.ravel()[::-1], sum(~sure)] for m in sk.multilabel_confusion_matrix(truth[sure], chosen[sure])]
    else:
        answers = ([row[key] for row in cases] for key in ("label", "predicted"))
        counts = sk.confusion_matrix(*answers, labels=[*task.classes, "unsure"])[:-1].tolist()
    assert stored["confusion"]["counts"] == counts
    unsure = sum(row["predicted"] == "unsure" for row in table)
    sizes = {"recordings": len(table), "subjects": len(patients), "cases": len(cases), "unsure": unsure}
    assert stored["counts"] == sizes | {"unreadable": 0}

    printed = format_summary(run)
    shown = dict(re.findall(r"^\| (\w[\w ]*?) +\| (\d\.\d{3})", printed, re.MULTILINE))
    assert shown == {NAMES[name]: f"{value:.3f}" for name, value in values(stored["pooled"]).items()}
    assert ("| by patient" in printed) == task.by_patient
    return stored, printed


@pytest.mark.parametrize("kind", TASKS)
def test_every_figure_follows_from_the_predictions(kind):
    random_run(TASKS[kind], folder=Path("run")).save()
    stored, printed = check_every_figure("run")
    assert ("data.normal" in " ".join(stored["warnings"])) == (TASKS[kind].normal is None)
    assert ("present is sick, unknown is neither" in printed) == (kind == "circor")
    assert stored["pooled"]["calibration_error"]["low"] is None


def test_so_does_every_figure_of_a_trained_run(quick_run):
    assert not check_every_figure(quick_run.folder)[0]["leaks"]


@pytest.mark.parametrize("kind", TASKS)
def test_no_rule_that_knows_only_the_source_beats_the_baseline(kind):
    task = TASKS[kind]
    rows = [replace(row, poor=row.source == "s0" and row.fold > 0) for row in random_run(task, 30, 3, seed=1).rows]
    answers = [*{row.label for row in rows}, "unsure"]
    rules = [dict(zip(("s0", "s1", "s2"), each)) for each in product(answers, repeat=3)]
    if task.multilabel:  # no such dataset has quality flags
        rows = [replace(row, poor=None) for row in rows]
    tried = [Cases.of([replace(row, predicted=rule[row.source]) for row in rows], task).values() for rule in rules]
    stated = {name: value for name, value in task.baseline(Cases.of(rows, task)).items() if value is not None}
    assert stated.pop("auc") >= 0.5 and stated.keys() >= {"accuracy", "macc"}
    assert stated == pytest.approx({name: max(each[name] for each in tried) for name in stated})


@pytest.mark.parametrize(
    ("labels", "healthy"),
    [
        ("Murmur, No Murmur", "No Murmur"),
        ("CAD, non-CAD", "non-CAD"),
        ("with stenosis, without stenosis", "without stenosis"),
        ("RHD, NoRHD, Unknown", "NoRHD"),
        ("murmur_present, murmur_absent", "murmur_absent"),
        ("diastolic, no_murmur, systolic", "no_murmur"),
        ("0.0, 1.0", "0.0"),
        ("non-rheumatic, normal, rheumatic", "normal"),
        ("MR, non-rheumatic AS", None),
        ("murmur, noise", None),
        ("not well, well", None),
        ("innocent, non-innocent", None),
        ("no AS, no MR", None),
        ("control, healthy, sick", None),
    ],
)
def test_the_healthy_class_is_the_one_whose_name_says_so(labels, healthy):
    task = infer_task([Recording(label, Path(), label) for label in labels.split(", ")])
    assert task.normal == healthy and healthy in (None, task.classes[0])


def test_a_run_of_a_release_is_scored_by_todays_definitions():
    saved = json.loads((ROOT / "tests/fixtures/v1/dropconnect/metrics.json").read_text(encoding="utf-8"))
    pooled = heartnet.load_run(ROOT / "tests/fixtures/v1/dropconnect").metrics["pooled"]
    assert values(pooled) == pytest.approx(values(saved["pooled"])) and pooled["calibration_error"]["low"] is None


def test_a_leak_is_marked_wherever_its_score_is_shown():
    task = TASKS["two classes"]
    for number, (name, leaks) in enumerate([("honest", False), ("first", True), ("second", True)]):
        run = random_run(task, 20, subjects_leak=leaks, folder=Path("sweep", name))
        run.validation = [replace(row, fold=(row.fold + 1 + leaks) % 3) for row in run.rows]
        run.metrics = summarise(run)
        run.save()
        assert ("leaks" in format_summary(run)) == leaks
        (job := Job(number, [f"name={name}"])).note(run)
        write_json(Path(f"sweep/jobs/{number}.json"), vars(job))
    lines = str(heartnet.compare(["sweep/honest", "sweep/first"])).splitlines()
    assert ["leaks" in line for line in lines if line.startswith(("| honest", "| first"))] == [False, True, True]
    marked = [line for line in finish_sweep(Path("sweep"))[0].splitlines() if "leaks" in line]
    assert len(marked) == 3 and "nested" in marked[-1] and "honest" not in "".join(marked)
    flags = {row["run"]: row["leaks"] for row in read_rows("sweep/sweep.csv")}
    assert flags["first"] == flags["second"] != flags["honest"]


def test_runs_that_pool_differently_are_compared_on_what_both_tested():
    run = random_run(TASKS["circor"])
    rows = [row for row in run.rows if row.fold]
    other = replace(run, task=replace(run.task, pooling="mean"), rows=rows, folder=Path("other"))
    scores = [Cases.scored(rows, each.task, [0.5] * 3).values()["weighted_accuracy"] for each in (run, other)]
    [[*_, difference, verdict]] = heartnet.compare([run, other]).differences[1]
    assert difference.startswith(f"{scores[0] - scores[1]:+.3f}") and f"the {len(rows)} recordings" in verdict


def write_manifest(rows):
    Path("m.csv").write_text("path,label,subject\n" + "".join(f"{a},{b},{c}\n" for a, b, c in rows), encoding="utf-8")
    return "data=manifest", "data.root=m.csv"


def test_evaluate_leaves_out_the_subjects_that_the_model_was_trained_on(quick_run):
    trained, model = quick_run.rows[0], quick_run.folder
    sound, rate = soundfile.read(trained.path)
    seen = [(write_wav("copy.wav", -0.5 * sound, rate), trained.label, "old")]
    seen.append((write_wav("later.wav", heart(seconds=4, seed=71)[0]), trained.label, "old"))
    with pytest.raises(UsageError, match="include_seen=true"):
        heartnet.evaluate(*write_manifest(seen), model=model, run_dir="some")
    new = [(write_wav(f"{n}.wav", heart(n, 4, 72)[0]), label, n) for n, label in [("AS", "abnormal"), ("normal",) * 2]]
    data = write_manifest(seen + new)
    some = heartnet.evaluate(*data, model=model, run_dir="some")
    assert [row.record for row in some.rows] == ["AS", "normal"] and not some.leaks
    assert "1 subjects (2 recordings) are left out" in " ".join(some.metrics["warnings"])
    whole = heartnet.evaluate(*data, model=model, include_seen=True)
    assert len(whole.rows) == 4 and "leaks" in format_summary(whole)
    assert b"test_leaks" in next(Path(whole.folder, "tensorboard/results").glob("events*")).read_bytes()


def test_evaluate_pools_a_patient_as_analyse_and_predict_do(cli):
    """The murmur is heard at one place of three, and some places are noisy."""
    rows = []
    for patient, place in product(range(2), range(3)):
        sound = heart("AS" if patient and not place else "normal", 5, 10 * patient + place, snr_db=28 - 15 * place)[0]
        rows.append((write_wav(f"{patient}_{place}.wav", sound), ("absent", "present")[patient], patient))
    data, model = write_manifest(rows), PRETRAINED / "murmur"
    run = heartnet.evaluate(*data, model=model)
    patients = pool_patients(run.rows, run.task, [0.5])
    analysed = json.loads(cli("analyse", "m.csv", "--by-subject", "--format", "json").out)
    predicted = json.loads(cli("predict", "m.csv", "--by-subject", "--format", "json", "--model", model).out)
    assert [each.predicted for each in patients] == [each["murmur"]["answer"] for each in analysed]
    for own, other in zip(patients, predicted, strict=True):
        assert own.predicted == other["label"]
        assert own.probabilities == pytest.approx(list(other["probabilities"].values()), abs=1e-4)
    assert run.metrics["by_subject"]["sensitivity"] == 1
    assert heartnet.evaluate(*data, model=model, pooling="mean").metrics["by_subject"]["sensitivity"] == 0


def test_a_target_sensitivity_needs_a_healthy_class(quick_run):
    with pytest.raises(UsageError, match=r"data\.normal"):
        replace(heartnet.load(quick_run.folder), normal=None).threshold_at(0.9)
