"""`heartnet benchmark`, on small simulated sets in the layouts of BMD-HS and Yaseen."""

import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, heart, read_rows, spawn, write_wav
from sklearn.metrics import balanced_accuracy_score, roc_auc_score

import heartnet
from heartnet.cli.main import build_parser
from heartnet.datasets.base import Task
from heartnet.datasets.normal_abnormal import read_normal_abnormal
from heartnet.evaluation.comparison import paired_difference
from heartnet.evaluation.summary import format_score
from heartnet.experiment import benchmark as api
from heartnet.leaderboard.results import STORED, read_results
from heartnet.leaderboard.tasks import TASKS
from heartnet.tasks.cases import Cases, Row

GOOD = ["experiment=svd_qrcp", "reduce=none", "model=trees", "model.trees=10"]
POOR = [*GOOD, "model.leaf_share=0.5"]
CLASSES = {"N": "normal", "AS": "AS", "MR": "MR", "MS": "MS", "MVP": "late_systolic"}


@pytest.fixture(scope="module")
def public(tmp_path_factory):
    root = tmp_path_factory.mktemp("public")
    for number, (folder, condition) in enumerate([*CLASSES.items()] * 5):
        write_wav(root / f"yaseen/{folder}/{number}.wav", heart(condition, 3, number, bpm=60 + 2 * number)[0])
    rows = ["patient_id,AS,AR,MR,MS," + ",".join(f"recording_{number}" for number in range(1, 9))]
    for patient in range(10):
        for site in range(2):
            sound, _ = heart("AS" if patient % 2 else "normal", 3, 100 + 2 * patient + site)
            write_wav(root / f"bmdhs/train/p{patient}_{site}.wav", sound)
        rows.append(f"p{patient},{patient % 2},0,0,0,p{patient}_0,p{patient}_1,,,,,,")
    (root / "bmdhs/train.csv").write_text("\n".join(rows), encoding="utf-8")
    return root


@pytest.fixture(autouse=True)
def only_these(public, monkeypatch):
    monkeypatch.setenv("HEARTNET_DATA", str(public))
    monkeypatch.setattr(api, "STORED", Path("stored/methods").absolute())


def only_run(pattern):
    [folder] = Path().glob(pattern)
    return heartnet.load_run(folder)


def test_each_fold_of_each_task_can_be_a_job(cli):
    words = ["benchmark", *GOOD, "--tasks", "yaseen,from_yaseen"]
    outcomes = [
        cli(*words, "run_dir=whole"),
        cli(*words, "-m", "run_dir=jobs"),
        cli(*words, "fold=all", "run_dir=jobs"),
    ]
    assert [outcome.status for outcome in outcomes] == [0, 0, 0], outcomes
    assert "launching 6 job" in outcomes[1].err and "launching" not in outcomes[2].err
    [table] = Path("whole").glob("*.csv")
    assert Path("jobs", table.name).read_bytes() == table.read_bytes()


def test_one_command_runs_what_it_can_and_explains_the_rest(cli):
    outcome = cli("benchmark", *GOOD, "--name", "50%_ours", "run_dir=out")
    assert outcome.status == 0, outcome.err
    assert "run `heartnet download circor`" in outcome.out and re.search("bmdhs_lesions: .*", outcome.out)
    [table] = Path("out").glob("*.csv")
    values = {(row["task"], row["score"]): row for row in read_rows(table)}
    assert {task for task, _ in values} == {"yaseen", "bmdhs", "from_yaseen", "from_bmdhs"}

    printed = heartnet.train(*GOOD, "data=yaseen", final_model=False).metrics["pooled"]["accuracy"]
    assert {key: float(values["yaseen", "accuracy"][key]) for key in printed} == printed
    latex = table.with_suffix(".tex").read_text(encoding="utf-8")
    assert rf"\textbf{{50\%\_ours}} & {format_score(printed)} \\" in latex
    assert format_score(printed) in table.with_suffix(".md").read_text(encoding="utf-8")

    runs = [heartnet.load_run(folder) for folder in Path("out/runs").glob("*normal_abnormal*")]
    [run] = [run for run in runs if run.rows[0].source == "bmdhs/bmdhs"]
    assert set(run.untested) == {f"yaseen/{number}" for number in range(25)}
    by_patient = np.array([row.probabilities[1] for row in run.rows]).reshape(10, 2).mean(axis=1)
    assert float(values["from_yaseen", "AUC, BMD-HS"]["value"]) == pytest.approx(roc_auc_score([0, 1] * 5, by_patient))


def test_stored_results_are_tested_in_pairs_and_the_command_resumes(cli):
    heartnet.benchmark(*POOR, tasks=["yaseen"], name="poor", run_dir="stored")
    words = ["benchmark", *GOOD, "seed=3", "--tasks", "yaseen", "--name", "good", "run_dir=out"]
    outcome = cli(*words)
    own, other = read_rows("out/good.csv")
    good, poor = only_run("out/runs/*"), only_run("stored/runs/*")
    assert [row.fold for row in good.rows] == [row.fold for row in poor.rows]
    assert (own["method"], other["method"], other["verdict"]) == ("good", "poor (stored)", "worse")
    difference = [float(other[key]) for key in ("difference", "difference_low", "difference_high")]
    assert difference == pytest.approx(list(paired_difference(poor, good).values()))
    again = cli(*words)
    assert again.out == outcome.out and "fitting" not in again.err and "] worse" in again.out


@pytest.mark.parametrize("change", ["a recording less", "another sound"])
def test_other_data_is_marked_and_its_baseline_can_be_made(change, public, cli, monkeypatch):
    heartnet.benchmark(*POOR, tasks=["bmdhs"], name="poor", run_dir="stored")
    monkeypatch.setenv("HEARTNET_DATA", shutil.copytree(public, "moved"))
    words = ["benchmark", *GOOD, "--tasks", "bmdhs", "--name", "good", "run_dir=my runs"]
    if change == "another sound":
        assert "other data" not in cli(*words).out
        write_wav("moved/bmdhs/train/p0_0.wav", heart(seconds=3, seed=999)[0])
    else:
        table = Path("moved/bmdhs/train.csv")
        table.write_text(table.read_text(encoding="utf-8").replace("p0_1", ""), encoding="utf-8")
    [command] = re.findall(r"^    heartnet (.*)", cli(*words).out, re.MULTILINE)
    assert {(row["verdict"], row["difference"]) for row in read_rows("my runs/good.csv")[2:]} == {("other data", "")}

    assert cli(*shlex.split(command)).status == 0
    assert "    heartnet" not in cli(*words).out
    assert all(row["difference"] for row in read_rows("my runs/good.csv") if row["method"] == "poor")


def test_an_edited_method_keeps_none_of_its_old_results():
    heartnet.benchmark(*POOR, tasks=["yaseen"], name="mine")
    heartnet.benchmark(*POOR, tasks=["from_bmdhs"], name="mine", workers=1)
    assert list(read_results(Path("runs/benchmark/methods"))[0].figures) == ["yaseen", "from_bmdhs"]
    heartnet.benchmark(*GOOD, tasks=["from_bmdhs"], name="mine")
    assert list(read_results(Path("runs/benchmark/methods"))[0].figures) == ["from_bmdhs"]


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (["--tasks", "yassen"], 2, "did you mean yaseen?"),
        (["split=random"], 2, "takes no split="),
        (["model.tress=2"], 2, "model.tress"),
        (["--tasks", "physionet"], 1, "run `heartnet download physionet2016`"),
        (["--tasks", "bmdhs_lesions", "experiment=elm"], 2, "multi-label"),
    ],
)
def test_a_wrong_call_trains_nothing(words, status, message, cli):
    outcome = cli("benchmark", *words)
    assert outcome.status == status and message in outcome.err and not Path("runs").exists()


def test_without_data_it_says_how_to_get_each_set(cli, monkeypatch):
    monkeypatch.setenv("HEARTNET_DATA", "nowhere")
    outcome = cli("benchmark")
    assert outcome.status == 1 and outcome.err.count("heartnet download") == outcome.err.count("github.com") == 2


def test_damaged_results_are_named(cli):
    Path("runs/benchmark/methods").mkdir(parents=True)
    Path("runs/benchmark/methods/theirs.npz").write_bytes(b"PK\x03\x04cut")
    outcome = cli("benchmark", *GOOD, "--tasks", "from_bmdhs")
    assert outcome.status == 1 and "theirs.npz: damaged results" in outcome.err


def test_the_labels_across_sets_are_normal_or_abnormal(public):
    recordings = read_normal_abnormal(public, ["yaseen", "bmdhs"]).recordings
    assert {r.path.parent.name for r in recordings[:25] if r.label == "normal"} == {"N"}
    assert len({r.patient for r in recordings}) == 35 and sum(r.label == "abnormal" for r in recordings) == 30


def test_the_scores_are_scikit_learns():
    rng, task = np.random.default_rng(0), Task(["absent", "present", "unknown"], "absent")
    labels, stated, sources = rng.integers(3, size=90), rng.dirichlet([1, 1, 1], 90), rng.integers(2, size=90)
    rows = [
        Row(str(n), str(n), str(source), 0, task.classes[label], task.decide(p), p)
        for n, (label, p, source) in enumerate(zip(labels, stated, sources))
    ]
    cases, weights, judged = Cases.of(rows, task), rng.integers(1, 4, (1, 90)).astype(float), labels < 2
    expected = roc_auc_score(labels[judged], (stated[:, 1] / stated[:, 0])[judged], sample_weight=weights[0, judged])
    assert TASKS["circor_murmur"].scores[1].statistic(cases, weights) == pytest.approx(expected)
    within = [
        balanced_accuracy_score(labels[own], stated.argmax(axis=1)[own], sample_weight=weights[0, own])
        for own in (sources == 0, sources == 1)
    ]
    assert TASKS["physionet"].scores[0].statistic(cases, weights) == pytest.approx(np.mean(within))


@pytest.mark.integration
def test_the_tutorial(public):
    page = (ROOT / "docs/tutorials/network_to_table.md").read_text(encoding="utf-8")
    for name, content in re.findall(r"Save this as `(.*?)`.*?```\w+\n(.*?)```", page, re.DOTALL):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(content.replace("epochs: 10", "epochs: 1"), encoding="utf-8")
    commands = "".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL)).splitlines()
    outcomes = [spawn(*shlex.split(command)[1:]) for command in commands]
    assert [outcome.status for outcome in outcomes] == [0] * 5, outcomes
    assert "No augmentation" in Path("runs/benchmark/Ours.tex").read_text(encoding="utf-8")
    assert "fitting" not in outcomes[3].err and "over 3 seeds" in outcomes[4].out


def test_the_help_and_the_manual_name_every_task(capsys):
    with pytest.raises(SystemExit):
        build_parser().parse_args(["benchmark", "--help"])
    for text in (capsys.readouterr().out, (ROOT / "docs/how-to/benchmark.md").read_text(encoding="utf-8")):
        assert set(TASKS) <= set(re.findall(r"\w+", text))


def test_the_leaderboard_shows_the_stored_results():
    page = (ROOT / "docs/results/leaderboard.md").read_text(encoding="utf-8")
    methods = read_results(STORED)
    assert {"cnn", "whisper-tiny"} < {method.name for method in methods}
    for method in methods:
        for task, figures in method.figures.items():
            table = re.search(rf"<!-- {task} -->\n(.*?)<!-- end -->", page, re.DOTALL)[1]
            [line] = re.findall(rf"^\| {re.escape(method.name)} +\|.*", table, re.MULTILINE)
            assert re.findall(r"\S+ \[.*?\]", line) == [format_score(figure.interval) for figure in figures.values()]


def test_the_readmes_figures_are_the_stored_results():
    stored, rows = {method.name: method.figures for method in read_results(STORED)}, 0
    for task, cell in re.findall(
        r"^\| `(\w+)` \|.*?\|(.*?)\|", (ROOT / "README.md").read_text(encoding="utf-8"), re.MULTILINE
    ):
        names, values = zip(*re.findall(r"`(\S+)` (0\.\d+)", cell))
        columns = zip(*([f"{each.interval['value']:.3f}" for each in stored[name][task].values()] for name in names))
        assert values in columns
        rows += 1
    assert rows == 6
