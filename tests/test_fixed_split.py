import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import read_rows
from openpyxl import Workbook

import heartnet
from heartnet.core.errors import DataError, UsageError
from heartnet.datasets.base import Dataset, Recording, Task
from heartnet.datasets.copies import digest_marks
from heartnet.folds.cohort import Cohort
from heartnet.folds.extraction import ExtractedFeatures
from heartnet.folds.fixed import Fixed
from heartnet.folds.splits import AcrossSources
from heartnet.models.base import Model
from heartnet.models.calibrated import Calibrated
from heartnet.trainer.context import Context

TASK = Task(["normal", "abnormal"], "normal")
RECORDINGS = [
    Recording(
        f"r{number}{side}", Path(f"data/{side}/r{number}{side}.wav"), TASK.classes[number % 2], f"00{number}", side
    )
    for number in range(6)
    for side in "ab"
]
PARTS = ["train"] * 4 + ["validation"] * 4 + ["test"] * 4


def cohort_of(split, recordings=RECORDINGS, digests=None):
    notes = split.check(recordings, TASK)
    rows = [np.full((1, 1), index, np.float32) for index in range(len(recordings))]
    extracted = [
        ExtractedFeatures(own, sketch=digest_marks([(digests or {}).get(index, 9 ** (index + 3))]))
        for index, own in enumerate(rows)
    ]
    return Cohort(Dataset("data", recordings, TASK), extracted, split, 0), notes


def fixed(text, **settings):
    Path("split.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    return Fixed(file="split.csv", **settings)


def by_record(parts=PARTS, header="record,split", line="{r.name},{part}"):
    return "\n".join([header, *(line.format(r=r, part=part) for r, part in zip(RECORDINGS, parts) if part)])


def division(split, **more):
    [fit] = cohort_of(split, **more)[0].folds()
    return fit.train.tolist(), fit.validation.tolist(), fit.test.tolist()


@pytest.mark.parametrize(
    "table",
    [
        by_record(),
        by_record(header="Split;File Name", line="{part};{r.path.name}").encode("utf-16"),
        by_record(header="Our split\n\npath\tset", line="C:\\study\\{r.source}\\{r.name}.WAV\t{part}"),
        by_record(["Training"] * 4 + [" val "] * 2 + ["DEV"] * 2 + ["test set"] * 4),
        by_record(header="# no header"),
        by_record(header="record,label,split", line="{r.name}.hea,{r.label},{part}"),
        "subject,split\n0,train\n1.0,train\n002,valid\n3,valid\n4,test\n5,test",
        "\ufeffPatient ID,Partition\r\n000,train\r\n001,train\r\n002,val\r\n003,val\r\n004,test\r\n005,test\r\n",
    ],
)
def test_a_table_is_read_however_it_is_written(table):
    assert division(fixed(table)) == ([0, 1, 2, 3], [4, 5, 6, 7], [8, 9, 10, 11])


def test_a_workbook_of_folds_with_any_labels():
    book = Workbook()
    for row in [("subject", "fold"), *enumerate(["fold10", "fold10", "fold2", "fold2", -1, -1])]:
        book.active.append(row)
    book.save("split.xlsx")
    first, second = cohort_of(Fixed(file="split.xlsx"))[0].folds()
    assert (first.test.tolist(), second.test.tolist()) == ([4, 5, 6, 7], [0, 1, 2, 3])
    assert first.train.tolist() == [0, 1, 2, 3, 8, 9, 10, 11]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (by_record([*PARTS[:-1], ""]), "1 recordings are not listed: r5b"),
        (by_record([*PARTS[:-1], "train"]), "1 subjects lie in more than one part or fold: 005.*allow_leaks"),
        (by_record([*PARTS[:-1], "tset"]), "row 13: 'tset' is not one of"),
        (by_record() + "\nr0a,test", "row 14: r0a is in 'test' here and in 'train' in row 2"),
        (by_record(line="x{r.name},{part}"), "no name in it, such as xr0a, matches"),
        (by_record(line="{r.name},"), "no row has both a name and a fold"),
        (by_record(["0"] * 10 + ["#REF!"] * 2, "record,fold"), "row 12: #REF! is a spreadsheet's error"),
        (by_record(["train"] * 12), "no recording to test"),
        (by_record(header="record,colour"), "split.column"),
        (by_record(header="record,fold,split", line="{r.name},1,{part}"), "both a fold and a split column"),
    ],
)
def test_a_faulty_table_is_named_with_its_fault(table, message):
    with pytest.raises(DataError, match=f"(?s)split.csv.*{message}"):
        cohort_of(fixed(table))


def test_a_stem_that_two_files_share_needs_its_folder():
    twins = [replace(r, name=f"{r.source}/{r.subject}", path=r.path.with_stem(r.subject)) for r in RECORDINGS]
    with pytest.raises(DataError, match="000 could be any of a/000, b/000"):
        cohort_of(fixed(by_record(line="{r.subject},{part}")), twins)
    assert division(fixed(by_record(line="{r.source}/{r.subject}.wav,{part}")), recordings=twins)[2] == [8, 9, 10, 11]


@pytest.mark.parametrize(("unlisted", "trained"), [("train", [0, 1, 2, 3, 4, 5, 6, 7]), ("skip", [0, 1, 2, 3])])
def test_unlisted_recordings_and_unknown_names_are_reported(unlisted, trained):
    table = by_record(["train"] * 4 + [""] * 4 + ["test"] * 4) + "\nghost,test"
    cohort, notes = cohort_of(fixed(table, unlisted=unlisted))
    assert cohort.folds()[0].train.tolist() == trained and cohort.final().train.tolist() == [*trained, 8, 9, 10, 11]
    assert "1 names in the split file match nothing: ghost" in notes and notes[1].startswith("4 recordings")


def test_what_derives_from_a_test_subject_is_not_trained_on_unless_the_file_alone_decides():
    parts = ["train"] * 8 + ["test"] * 4
    made_from_a_test_subject = replace(RECORDINGS[8], name="made", path=Path("made.wav"), tested=False)
    more = {"recordings": [*RECORDINGS, made_from_a_test_subject], "digests": {0: 77, 11: 77}}
    assert division(fixed(by_record(parts)), **more)[0] == [2, 3, 4, 5, 6, 7]
    parts[9] = "train"
    assert division(fixed(by_record(parts), allow_leaks=True), **more) == ([*range(8), 9, 12], [], [8, 10, 11])


class Noting(Model):
    """Its probability of the second class is a recording's index over 20."""

    def fit(self, data, context):
        self.findings = {"trained on": {"rows": data.rows().ravel().tolist()}}

    def predict(self, bags):
        return np.array([[1 - bag[0, 0] / 20, bag[0, 0] / 20] for bag in bags])


def test_the_validation_part_replaces_inner_splits_and_sets_thresholds():
    cohort, _ = cohort_of(fixed(by_record()))
    inner = cohort.inner(cohort.folds()[0])
    data = cohort.examples("fold_0", inner.train, inner.test)
    assert [part.rows().ravel().tolist() for part in data.inner_split()] == [[0, 1, 2, 3], [4, 5, 6, 7]]
    model = Calibrated(Noting(), sensitivity=1.0)
    model.fit(data, Context())
    assert all(copy.findings["trained on"]["rows"] == [0, 1, 2, 3] for copy in model.copies)
    weakest_abnormal = cohort.bags(np.array([6]))
    assert model.threshold == pytest.approx(model.predict(weakest_abnormal)[0, 1])


def test_a_runs_own_folds_repeat_it(quick, quick_run):
    shutil.copy(quick_run.folder / "folds.csv", "folds.csv")
    own = [word for word in quick if not word.startswith("split.")]
    again = heartnet.train(*own, "split=fixed", "split.file=folds.csv", final_model=False)
    for name in ("predictions.csv", "folds.csv"):
        assert (again.folder / name).read_bytes() == (quick_run.folder / name).read_bytes()


def test_a_published_split_serves_a_sweep_and_is_written_back(quick, quick_run, cli):
    parts = {row.record: ("train", "validation", "test")[row.fold] for row in quick_run.rows}
    leaked = next(record for record, part in parts.items() if part == "test")
    words = ["train", *(word for word in quick if not word.startswith("split.")), "split=fixed", "split.file=split.csv"]
    fixed("record,split\n" + "\n".join(map(",".join, parts.items())))
    assert cli(*words, "-m", "reduce.pca.components=1,5", "callbacks=early_stopping", "run_dir=sweep").status == 0
    run = heartnet.load_run(Path("sweep", read_rows("sweep/sweep.csv")[0]["run"]))
    assert {row.record for row in run.validation} == {name for name, part in parts.items() if part == "validation"}
    assert {row["record"]: row["split"] for row in read_rows(run.folder / "folds.csv")} == parts
    assert not list(run.folder.glob("tensorboard/validation_*"))

    fixed("record,split\n" + "\n".join(map(",".join, (parts | {leaked: "train"}).items())))
    assert cli(*words).status == 1
    assert cli(*words, "split.allow_leaks=true", "run_dir=leaky").status == 0
    assert "split.allow_leaks=true" in Path("leaky/report.html").read_text(encoding="utf-8")


def test_across_sources_trains_on_those_named_and_on_no_subject_that_is_tested():
    apart = [replace(each, source=f"{'xyz'[index // 4]}/{each.source}") for index, each in enumerate(RECORDINGS)]
    assert division(AcrossSources(train_on=["x", "y"]), recordings=apart) == ([*range(8)], [], [8, 9, 10, 11])
    assert division(AcrossSources(train_on=["x", "y", "z/a"]), recordings=apart) == ([*range(8)], [], [9, 11])
    for train_on, message in ((["c"], "unknown source"), (["a", "b"], "not all")):
        with pytest.raises(UsageError, match=message):
            cohort_of(AcrossSources(train_on=train_on))
