"""Which files heartnet replaces, and which it keeps."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from helpers import heart, read_rows, write_wav

import heartnet
from heartnet.core.errors import KeptError, UsageError
from heartnet.core.outputs import LEDGER, origin_of, write_in_run, write_output
from heartnet.evaluation import patient_report, plot_style
from heartnet.workflows.ownership import claimed

ANN, BOB, CY = (digit * 64 for digit in "35f")


def put(name, text="mine"):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text, encoding="utf-8")


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file() and not path.name.startswith("."))
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


@pytest.fixture
def wards():
    for seed, name in enumerate(["east/mitral.wav", "west/mitral.wav"]):
        write_wav(name, heart(seconds=4, seed=seed, bpm=70 + 9 * seed)[0])


@pytest.mark.parametrize(
    ("edit", "kind", "about", "own_name", "cause"),
    [
        (None, "plot", [ANN, CY], True, None),
        (None, "plot", [CY], False, None),
        ("", "table", [CY], True, None),
        (None, "plot", [CY], True, "another recording"),
        (None, "table", [ANN], True, "other output"),
        ("old!", "plot", [ANN], True, "edited"),
    ],
)
def test_the_rule_holds_in_a_moved_folder(edit, kind, about, own_name, cause):
    write_output(Path("first/x"), "old", "plot", about=[ANN, BOB])
    target = Path("first").rename("moved") / "x"
    if edit is not None:
        put(target, edit)
    if cause:
        with pytest.raises(KeptError, match=cause):
            write_output(target, "new", kind, about=about, own_name=own_name)
        assert target.read_text() == (edit or "old")
    write_output(target, "new", kind, bool(cause), about, own_name)
    assert target.read_text() == "new" and {path.name for path in target.parent.iterdir()} == {"x", LEDGER}


def test_an_unrecorded_file_is_kept_unless_it_is_what_would_be_written():
    put("x", "same")
    with pytest.raises(KeptError, match="no record"):
        write_output(Path("x"), "other", "plot")
    for text in ("same", "other", "other"):
        write_output(Path("x"), text, "plot")
    assert (
        Path("x").read_text(encoding="utf-8") == "other" and Path(LEDGER).read_text(encoding="utf-8").count("plot") == 2
    )


def test_parallel_writers_and_a_torn_line_lose_no_entry():
    put(LEDGER, '["é 0.tsv", "sta')
    paths = [Path(f"é {number}.tsv") for number in range(200)]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda path: write_output(path, path.name, "states", about=[path.stem]), paths))
    assert [origin_of(path)[:2] for path in paths] == [("states", [path.stem]) for path in paths]


def test_segment_keeps_corrections_and_another_patients_files_and_writes_the_rest(wards, cli):
    assert cli("segment", "east", "--out", "o", "--method", "hsmm").status == 0
    assert cli("segment", "east", "--out", "o").status == 0
    own = heartnet.segment("east/mitral.wav").as_tsv()
    other = cli("segment", "west", "--out", "o")
    assert (
        other.status == 1
        and "o/mitral.tsv is kept" in other.err
        and Path("o/mitral.tsv").read_text(encoding="utf-8") == own
    )
    put("o/mitral.tsv", corrected := own.replace("\t1\n", "\t0\n", 1))
    assert cli("segment", "east", "--out", "o", "--confidence").status == 1
    assert Path("o/mitral.tsv").read_text(encoding="utf-8") == corrected and read_rows("o/mitral.beats.csv")
    assert (
        cli("segment", "east", "--out", "o", "--overwrite").status == 0
        and Path("o/mitral.tsv").read_text(encoding="utf-8") == own
    )


def test_results_replace_only_earlier_results_and_are_otherwise_printed(wards, cli):
    for ward in ("east", "west"):
        assert cli("analyse", ward, "--output", "r.csv").status == 0
    put("labels.csv")
    Path("link.csv").symlink_to("labels.csv")
    for target in ("r.csv", "labels.csv", "link.csv"):
        outcome = cli("predict", "east", "--output", target)
        assert outcome.status == 1 and "is kept" in outcome.err and "east/mitral.wav" in outcome.out
    assert (
        read_rows("r.csv")[0]["path"] == "west/mitral.wav" and Path("labels.csv").read_text(encoding="utf-8") == "mine"
    )
    assert cli("predict", "east", "--output", "link.csv", "--overwrite").status == 0
    assert "label" in read_rows("labels.csv")[0]


def test_plots_and_pages_stay_with_their_patient(wards, cli, monkeypatch):
    for module in (plot_style, patient_report):
        monkeypatch.setattr(module, "render", lambda *_, **__: np.random.default_rng().bytes(8))
    words = ["--out", "o", "--plot", "--report", "--format", "json"]
    assert [cli("analyse", "east", *words).status for _ in range(2)] == [0, 0]
    before, outcome = contents("o"), cli("analyse", "west", *words)
    [found] = json.loads(outcome.out)
    assert len(before) == 2 and contents("o") == before and outcome.status == 1 and outcome.err.count("is kept") == 2
    assert found["heart_rate"] == pytest.approx(79, abs=4) and not {"plot", "report"} & found.keys()


def test_simulate_replaces_its_own_files_but_not_a_recording_that_was_worked_on():
    for seed in (0, 1):
        heartnet.simulate("s", "binary", 1, 1, seed)
    put("s/normal/sim0000_0.tsv", "0\t1\t1\n")
    before = contents("s")
    with pytest.raises(KeptError, match=r"sim0000_0\.wav is kept"):
        heartnet.simulate("s", "binary", 1, 1, seed=2)
    unchanged = {name for name, content in contents("s").items() if content == before[name]}
    assert unchanged == {"normal/sim0000_0.tsv", "normal/sim0000_0.wav"} and len(read_rows("s/manifest.csv")) == 3
    assert contents(heartnet.simulate("s", "binary", 1, 1, seed=1, overwrite=True).parent) == contents(
        heartnet.simulate("fresh", "binary", 1, 1, seed=1).parent
    )


def test_states_corrected_in_python_give_way_to_no_segmenter(wards, cli):
    states = heartnet.segment("east/mitral.wav")
    for row in (None, 2, 3):
        if row:
            states.intervals[row, 2] = 0
        states.save("o/mitral.tsv")
    with pytest.raises(KeptError, match="set in Python"):
        heartnet.segment("east/mitral.wav").save("o/mitral.tsv")
    assert (
        cli("segment", "east", "--out", "o").status == 1
        and Path("o/mitral.tsv").read_text(encoding="utf-8") == states.as_tsv()
    )
    put("reference.tsv")
    with pytest.raises(KeptError):
        states.save("reference.tsv")
    states.save("reference.tsv", overwrite=True)
    assert Path("reference.tsv").read_text(encoding="utf-8") == states.as_tsv()


@pytest.mark.parametrize("name", ["config.yaml", "model/net.py", "tensorboard/events.out.tfevents.1", "progress/a.md"])
def test_a_project_is_no_run_to_overwrite(name):
    put(f"project/{name}")
    with pytest.raises(UsageError, match="not a run"), claimed(Path("project"), "a", overwrite=True):
        pass
    assert contents("project") == {name: b"mine"}


def test_overwriting_a_run_spares_what_a_user_put_in_it_and_a_failure_restores_it():
    ours = ["metrics.json", "model/model.json", "fold_models/fold_4/model.json", "tensorboard/a/events.out.tfevents.1"]
    theirs = ["notes.md", "model/card.md", "fold_models/fold_4/a.onnx", "tensorboard/a/b.png", "trainer_logs/c.txt"]
    with claimed(Path("run"), "a"):
        for name in ours + theirs:
            put(f"run/{name}")
    before = contents("run")
    with pytest.raises(ZeroDivisionError), claimed(Path("run"), "b", overwrite=True):
        put("run/folds.csv", str(1 / len(list(Path("run").glob("*.json")))))
    assert contents("run") == before
    with claimed(Path("run"), "b", overwrite=True):
        assert Path("run/model/card.md").exists()
    assert contents("run").keys() == {*theirs, "experiment.sha256"} and not Path("run/.replaced").exists()


def test_a_runs_file_is_renewed_also_in_an_older_run_until_it_is_edited(caplog):
    put("run/experiment.sha256")
    put(table := Path("run/predictions.csv"), "old")
    write_in_run(table, "new")
    put(table, table.read_text(encoding="utf-8") + ", checked")
    write_in_run(table, "newer")
    assert table.read_text(encoding="utf-8") == "new, checked" and "predictions.csv is kept" in caplog.text


def test_report_renews_a_runs_page_but_spares_other_files(quick_run, cli):
    shutil.copytree(quick_run.folder, "a")
    shutil.copytree(quick_run.folder, "b")
    Path("a", LEDGER).unlink()
    put("a/report.html", "of an older version")
    put("index.html")
    assert cli("report", "a").status == 0 and "<html" in Path("a/report.html").read_text(encoding="utf-8")
    for runs in (["a"], ["a", "b"]):
        assert (
            cli("report", *runs, "--out", "index.html").status == 1
            and Path("index.html").read_text(encoding="utf-8") == "mine"
        )
    assert cli("report", "a", "b", "--out", "index.html", "--overwrite").status == 0
    assert "2 runs compared" in Path("index.html").read_text(encoding="utf-8")


def test_saving_a_model_again_spares_the_files_beside_it():
    model = heartnet.load()
    model.save("m")
    put("m/README.md")
    model.save("m")
    assert contents("m").keys() == {"README.md", "model.json", "weights.safetensors"}
    put("keras/model.json", "{}")
    with pytest.raises(heartnet.HeartnetError, match="other files"):
        model.save("keras")
