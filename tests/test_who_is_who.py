"""Folds join whatever may be one person, results only what certainly is, and a file goes to nobody on a near match."""

import json
from collections import defaultdict
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from helpers import heart, write_wav

from heartnet.app.manifest_file import ManifestFile
from heartnet.app.patients import patients_in
from heartnet.cli.main import build_parser
from heartnet.cli.people import inputs_by_person
from heartnet.core.errors import DataError, UsageError
from heartnet.datasets.folder import read_folder
from heartnet.datasets.journal import Journal
from heartnet.datasets.manifest import read_manifest
from heartnet.folds.fixed import Fixed
from heartnet.folds.splits import TRAINING_ONLY, VALIDATION

NAMES = ["ada", "bo", "cy", "di", "ed", "flo", "gus", "hal", "ivy", "jo"]
TAKES = [(person, take) for person in range(10) for take in range(3)]
PEOPLE = {frozenset(range(start, start + 3)) for start in range(0, 30, 3)}
NOBODY = {frozenset([index]) for index in range(30)}


def touch(*names):
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).touch()


def write(name, *lines):
    touch(name)
    Path(name).write_text("\n".join(lines), encoding="utf-8")


def label(person):
    return ("normal", "murmur")[person % 2]


def study(header, cells, path=lambda person, take: f"x{3 * person + take}.wav", **keys):
    """Ten people with three recordings each."""
    touch(*(path(*each) for each in TAKES))
    write("t.csv", header, *(f"{path(p, take)},{label(p)},{cells(p, take)}" for p, take in TAKES))
    return read_manifest("t.csv", **keys)


def sharing(keys):
    groups = defaultdict(set)
    for index, key in enumerate(keys):
        groups[key].add(index)
    return set(map(frozenset, groups.values()))


def groups(dataset):
    return sharing(each.group for each in dataset.recordings)


def inputs(*words):
    return inputs_by_person(build_parser().parse_args(["analyse", *words, "--by-subject"]))


def results(*words):
    return {each.path.stem: each.subject for each in inputs(*words)}


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("MRN", lambda p, take: 5000 + p),
        ("Kind", lambda p, take: NAMES[p]),
        ("take,age,code,sex", lambda p, take: f"{take},{30 + p // 2},K{p},{'FM'[p < 4]}"),
        ("exam,who", lambda p, take: f"e{p}-{take > 0},{NAMES[p]}"),
        ("Child No.", lambda p, take: "" if take else p),
        ("subject", lambda p, take: ["〃", "", f"c{p}"][2 - take]),
        ("subject", lambda p, take: [f"P-00{p}", f"patient {p}", f"{p}.0"][take]),
        ("subject", lambda p, take: [f"Zoé {NAMES[p]}", f'"{NAMES[p]}, Zoe"', f"zoe_{NAMES[p]}"][take]),
        ("subject", lambda p, take: [f"10-00{p}", f"1000{p}", f"10 00{p}"][take]),
        ("subject,mrn", lambda p, take: f"visit{3 * p + take},{p}"),
    ],
)
def test_whatever_a_table_says_of_a_person_keeps_them_in_one_fold(header, cells):
    assert groups(study(f"path,label,{header}", cells)) == PEOPLE


def test_a_column_of_people_is_found_even_if_each_has_both_labels():
    touch(*(f"x{index}.wav" for index in range(30)))
    write("t.csv", "path,label,wer", *(f"x{3 * p + take}.wav,{label(take)},{NAMES[p]}" for p, take in TAKES))
    dataset = read_manifest("t.csv")
    assert groups(dataset) == PEOPLE and "'wer'" in dataset.notes[0]
    assert sharing(each.patient for each in dataset.recordings) == NOBODY
    plain = read_manifest("t.csv", subject_column="none")
    assert groups(plain) == NOBODY and not plain.notes


def test_what_strangers_share_joins_nobody():
    rng = np.random.default_rng(0)

    def cells(p, take):
        finding = ["none", f"lesion {(p + take) % 6}"][p % 2]
        return f"{rng.choice(['F', 'M'])},{rng.integers(5, 12)},s{p // 2},{take},g{p % 3},{finding},{'yn'[p % 2]}"

    assert groups(study("path,label,sex,Age (years),site,Ort,Gerät,Befund,patient id no", cells)) == NOBODY


LAYOUTS = [
    lambda p, take: f"d/{label(p)}/{NAMES[p]}/{'abc'[take]}.wav",
    lambda p, take: f"d/{label(p)}/site{p % 3}/{NAMES[p]}/{take + 1}/a.wav",
    lambda p, take: f"d/{label(p)}/{NAMES[p]}_{'abc'[take]}.wav",
    lambda p, take: f"d/{label(p)}/{'abc'[take]}/{p}.wav",
    lambda p, take: f"d/{label(p)}/{'abc'[take]}-{40 + p}.wav",
]


@pytest.mark.parametrize("path", LAYOUTS)
def test_folders_and_names_keep_a_person_in_one_fold(path):
    assert groups(study("path,label,note", lambda p, take: "", path)) == PEOPLE
    order = [Path(path(*each)) for each in TAKES]
    for keys, expected in ({}, PEOPLE), ({"subject_folders": False}, NOBODY):
        group_of = {each.path: each.group for each in read_folder("d", **keys).recordings}
        assert sharing(map(group_of.get, order)) == expected


@pytest.mark.parametrize("name", ["{0}/{1}", "{0}/{0}_{1:03}", "{0}/clinic {2}/{0}{1}"])
def test_files_that_each_class_numbers_from_one_are_not_joined(name):
    touch(*(f"d/{name.format(label(index), index // 2, index % 7)}.wav" for index in range(30)))
    assert groups(read_folder("d")) == NOBODY


def test_a_few_large_sources_are_not_people():
    touch(*(f"d/{label(index % 6)}/{NAMES[index % 6]}/x{index}.wav" for index in range(660)))
    assert len(groups(read_folder("d"))) == 660


def test_a_folders_own_table_names_its_subjects():
    study("path,label,subject", lambda p, take: p, lambda p, take: f"{label(p)}/x{3 * p + take}.wav")
    in_order = sorted(read_folder(".").recordings, key=lambda each: int(each.name[1:]))
    assert sharing(each.group for each in in_order) == PEOPLE


def test_folders_that_each_class_numbers_from_one_are_people():
    touch(*(f"d/{label(p)}/{p // 2 + 1}/x{3 * p + take}.wav" for p, take in TAKES[:18]))
    recordings = read_folder("d").recordings
    assert sharing(each.group for each in recordings) == sharing(each.path.parent for each in recordings)


def test_a_pattern_joins_spellings_in_folds_and_separates_sources_in_results():
    touch("d/east_normal_04_a.wav", "d/east_normal_4_b.wav", "d/west_normal_4_c.wav", "d/west_murmur_5_d.wav")
    recordings = read_folder("d", pattern="{source}_{label}_{subject}_*").recordings
    assert [(each.group, each.patient) for each in recordings] == [
        ("04", "04"), ("04", "4 (east)"), ("5", "5"), ("04", "4 (west)")
    ]  # fmt: skip


def test_the_unfilled_end_of_a_table_is_not_one_person():
    assert groups(study("path,label,subject", lambda p, take: f"k{take}" * (p == 0))) == NOBODY


@pytest.mark.parametrize("header", ["Datei;Befund;Kind;Nr", "# no header"])
def test_columns_by_number_lose_no_row(header):
    touch(*(f"x{index}.wav" for index in range(30)))
    write("t.csv", header, *(f"x{3 * p + take}.wav;{label(p)};{p};{take + 1}" for p, take in TAKES))
    dataset = read_manifest("t.csv", path_column=1, label_column=2, subject_column=3)
    assert sharing(each.patient for each in dataset.recordings) == PEOPLE
    assert sharing(results("t.csv", "--path-column", "1", "--subject-column", "3").values()) == PEOPLE


def test_a_merged_cell_holds_for_each_of_its_rows():
    touch("a.wav", "b.wav", "c.wav")
    book = openpyxl.Workbook()
    for row in ["Study"], ["file", "class", "subject"], ["a", "normal", 4], ["b"], ["c", "murmur", 5]:
        book.active.append(row)
    for cells in "A1:C1", "B3:B4", "C3:C4":
        book.active.merge_cells(cells)
    book.save("t.xlsx")
    read = [(each.label, each.patient) for each in read_manifest("t.xlsx").recordings]
    assert read == [("normal", "4"), ("normal", "4"), ("murmur", "5")]


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("source", ["4,east", "4,West", "4,EAST"], ["4 (east)", "4 (West)", "4 (east)"]),
        ("Hospital", ["4,east", "4,west", "5,west"], ["4 (east)", "4 (west)", "5"]),
        ("site", ["4,A", "4,B", "4,B"], ["4 (A)", "4 (B)", "4 (B)"]),
        ("sex", ["4,F", "4,M", "4,F"], ["4 (F)", "4 (M)", "4 (F)"]),
        ("site", ["4,apex", "4,neck", "4,base"], ["4", "4", "4"]),
        ("source", ["4,east", "4,", "5,west"], ["4", "4", "5"]),
        ("age", ["9.9E+13,1", "9.9E+13,1", "8.8E+13,1"], ["9.9E+13 (row 2)", "9.9E+13 (row 3)", "8.8E+13"]),
        ("age", ["98765432109876500,1"] * 2 + ["5,1"], [*(f"98765432109876500 (row {n})" for n in (2, 3)), "5"]),
        ("age", ["9876543210987650,1"] * 2 + ["9876543210987651,1"], ["9876543210987650"] * 2 + ["9876543210987651"]),
    ],
)
def test_a_result_is_certainly_one_persons_while_the_fold_is_shared(header, cells, expected):
    touch("a.wav", "b.wav", "c.wav")
    write("t.csv", f"path,label,subject,{header}", *(f"{name},normal,{own}" for name, own in zip("abc", cells)))
    recordings = read_manifest("t.csv").recordings
    assert results("t.csv") == dict(zip("abc", expected)) == {each.name: each.patient for each in recordings}
    assert recordings[0].group == recordings[1].group


def test_two_stethoscopes_of_one_patient_are_joined_on_request():
    touch("a.wav", "b.wav")
    write("t.csv", "path,subject,source", "a,4,phone", "b,4,scope")
    assert results("t.csv", "--source-column", "none") == {"a": "4", "b": "4"}


def test_unknown_is_nobodys_name():
    touch("a.wav", "b.wav", "c.wav")
    write("t.csv", "path,subject", "a,4", "b,Unknown", "c,unknown")
    assert results("t.csv") == {"a": "4", "b": "b.wav", "c": "c.wav"}


def test_ids_that_are_rounded_in_some_rows_only_stop_training():
    with pytest.raises(DataError, match=r"rewritten some subjects.*1\.2E\+13"):
        study("path,label,subject", lambda p, take: f"1200000000000{p}" if take else "1.2E+13")


def test_two_tables_that_share_an_id_give_two_results(cli):
    for place, condition in ("east", "AS"), ("west", "normal"):
        write_wav(f"{place}/a.wav", heart(condition, seed=2, bpm=80)[0])
        write(f"{place}/t.csv", "sound,who", "a.wav,4")
    found = json.loads(cli("analyse", "east", "west", "--by-subject", "--subject-column=who", "--format=json").out)
    said = {each["subject"]: each["murmur"]["answer"] for each in found}
    assert said == {"4 (east/t.csv)": "present", "4 (west/t.csv)": "absent"}
    write("t.csv", "sound,who", "east/a.wav,5")
    with pytest.raises(UsageError, match=r"subject 4, but 5 in t\.csv"):
        inputs("east", "t.csv", "--subject-column=who")


@pytest.mark.parametrize(
    "files",
    [
        {"1_apex": "1", "2_apex": "2", "day1_subject2": "2", "day2_1": "1", "day3_patient9": None, "take3": None},
        {"1_apex": "1", "2_apex": "2", "test3": None, "1_patient2": None, "p2/1_base": None, "03-04-2021": None},
        {"hs_1": "1", "hs_2": "2", "exam3_1": None, "exam3_2": None},
        {"hs_1": "1", "hs_2": "2", "noise_1": None},
        {"normal_1_apex": "1", "murmur_2_apex": "2", "murmur_base_2": "2"},
        {"visit1/2_apex": "2", "visit2/1_apex": "1", "visit2/2_apex": "2"},
        {"1/apex": "1", "2/apex": "2", "2/patient3_apex": None},
    ],
)
def test_a_file_is_a_patients_only_if_it_can_be_nobody_elses(files):
    touch(*(f"{name}.wav" for name in files))
    write("t.csv", "patient,label", "1,normal", "2,murmur", "3,normal")
    read = {each.path.with_suffix("").as_posix(): each.subject for each in read_manifest("t.csv").recordings}
    assert read == {name: owner for name, owner in files.items() if owner}


@pytest.mark.parametrize(
    ("present", "listed"),
    [
        (["k1/a.wav", "k2/b.wav", "c.wav"], ["/old/k1/a.wav", "/old/k2/b.wav", "/old/k3/c.wav"]),
        (["a.wav", "b.wav", "old/c.wav"], ["a.wav", "b.wav", "c.wav"]),
        (["k1/a.wav", "k2/b.wav"], ["k1/a.wav", "k2/b.wav", "a.wav"]),
        (["k1/a.wav", "k2/b.wav", "../k3/c.wav"], ["k1/a.wav", "k2/b.wav", "k3/c.wav"]),
    ],
)
def test_a_missing_file_stays_missing_beside_a_namesake(present, listed):
    Path("d").mkdir()
    touch(*(f"d/{name}" for name in present))
    write("d/t.csv", "path,subject", *(f"{path},{number}" for number, path in enumerate(listed)))
    assert ["no such file" in each.fault for each in inputs("d/t.csv")] == [False, False, True]


def test_one_file_does_not_stand_for_two_paths():
    touch("a.wav")
    write("t.csv", "path,subject", r"D:\k1\a.wav,1", r"D:\k2\a.wav,2")
    assert all(each.fault for each in inputs("t.csv"))


@pytest.mark.parametrize(
    ("table", "cell"),
    [
        ("lists/new/t.csv", "d/s/{}.wav"),
        ("d/lists/t.csv", "s/{}"),
        ("d/t.csv", "d/s/{}.wav"),
        ("d/s/t.csv", "E:/{0}/{0}.wav"),
    ],
)
def test_paths_may_start_elsewhere(table, cell):
    touch("d/s/a.wav", "d/s/b.wav")
    write(table, "sound,finding", f"{cell.format('a')},normal", f"{cell.format('b')},murmur")
    assert [each.path.resolve() for each in read_manifest(table).recordings] == sorted(Path.cwd().glob("d/s/*.wav"))


@pytest.mark.parametrize("header", ["path,label,subject", "patient,diagnosis"])
def test_a_header_alone_is_said_to_have_no_rows(header):
    write("t.csv", header)
    for read in read_manifest, inputs:
        with pytest.raises(DataError, match=r"1 problem\(s\)\s+no rows below the header"):
            read("t.csv")


def test_a_sample_rate_is_read_however_it_is_shown_and_is_never_replaced():
    shown = ["8000", "8,000", "8.000", "8 000 Hz", "8.000E+03", "8000.000", "NA"]
    touch(*(f"{index}.wav" for index in range(7)))
    write("t.csv", "path;label;fs", *(f"{index}.wav;normal;{cell}" for index, cell in enumerate(shown)))
    assert [each.rate for each in read_manifest("t.csv", rate=2000).recordings] == [8000] * 6 + [2000]
    write("t.csv", "path;label;fs", "0.wav;normal;8k")
    with pytest.raises(DataError, match="'8k' is no number"):
        read_manifest("t.csv", rate=2000)


def test_the_web_app_tells_people_and_files_apart_as_the_commands_do():
    touch("d/k1/a.wav", "d/k2/b.wav", "d/k2/e.wav", "d/c.wav")
    rows = [r"E:\s\k1\a.wav,4,east", r"E:\s\k2\b.wav,4,west", r"E:\s\k2\e.wav,4,west", r"E:\s\k3\c.wav,4,east"]
    write("d/manifest.csv", "path,subject,clinic", *rows)
    patients = patients_in(
        {path.stem: path for path in sorted(Path("d").rglob("*.wav"))}, ManifestFile(Path("d/manifest.csv"))
    )
    shown = {each.subject: ([path.stem for path in each.entries], len(each.missing)) for each in patients.values()}
    assert shown == {"": (["c"], 0), "4 (east)": (["a"], 1), "4 (west)": (["b", "e"], 0)}


def test_a_label_that_a_spreadsheet_has_put_back_is_not_trained_on():
    touch("a.wav")
    write("manifest.csv", "path,label,subject", "a.wav,normal,4")
    Journal(Path()).append({"a.wav": {"label": "murmur"}}, {"a.wav": {"label": "normal"}})
    with pytest.raises(DataError, match=r"'normal' and not 'murmur'.*heartnet serve"):
        read_manifest("manifest.csv")
    assert results("manifest.csv") == {"a": "4"}


def files_of(*people):
    return [f"x{3 * person + take}" for person in people for take in range(3)]


HELD_OUT = [0] * 2 + [TRAINING_ONLY] * 8
THREE_PARTS = [0] * 2 + [VALIDATION] * 2 + [TRAINING_ONLY] * 6


@pytest.mark.parametrize(
    ("lists", "unlisted", "expected"),
    [
        ({"ours.txt": files_of(0, 1)}, "train", HELD_OUT),
        ({"ours.csv": ["Patient", "k0", "k1"]}, "train", HELD_OUT),
        ({"train_ids.txt": ["ID", *(f"k{p}" for p in range(2, 10))]}, "test", HELD_OUT),
        ({"test.csv": [f"{name},{index // 3}" for index, name in enumerate(files_of(0, 1))]}, "train", HELD_OUT),
        ({"ours.csv": ["test,val", "k0,k2", "k1,k3"]}, "train", THREE_PARTS),
        (
            {"s/Testing.csv": ["file,label", *(f"{name}.wav,x" for name in files_of(0, 1))], "s/dev": ["k2", "k3"]}
            | {"s/train_list.txt": files_of(*range(4, 10)), "s/README.txt": ["k0"]},
            "error",
            THREE_PARTS,
        ),
        ({"s/fold_2.txt": ["k0", "k1"], "s/test_fold10.txt": ["k2", "k3"]}, "train", [0, 0, 1, 1, *HELD_OUT[4:]]),
    ],
)
def test_a_split_may_be_lists(lists, unlisted, expected):
    dataset = study("path,label,subject,source", lambda p, take: f"k{p},{'ab'[take > 0]}")
    for name, lines in lists.items():
        write(name, *lines)
    split = Fixed(file=Path(next(iter(lists))).parts[0], unlisted=unlisted)
    assert not any("match nothing" in note for note in split.check(dataset.recordings, dataset.task))
    assert split.assign(dataset.recordings, np.zeros(0), dataset.task).tolist() == np.repeat(expected, 3).tolist()


def test_lists_that_overlap_are_refused():
    dataset = study("path,label,subject", lambda p, take: f"k{p}")
    write("s/test.txt", "k0", "k1"), write("s/train.txt", "k2", "x4")
    with pytest.raises(DataError, match=r"row 2: x4 is in 'train' here and in 'test' in row 2 of test\.txt"):
        Fixed(file="s", unlisted="train").check(dataset.recordings, dataset.task)


def test_a_split_column_by_number_loses_no_row():
    dataset = study("path,label,subject", lambda p, take: f"k{p}")
    write("s.csv", *(f"k{p},{label(p)},{p // 2 + 1}" for p in range(10)))
    assigned = Fixed(file="s.csv", column=3).assign(dataset.recordings, np.zeros(0), dataset.task)
    assert assigned.tolist() == [index // 6 for index in range(30)]
