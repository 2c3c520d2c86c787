"""Tables with a row for each patient, label tracks, and `check` on a path."""

from pathlib import Path

import numpy as np
import pytest
from helpers import heart, write_wav

from heartnet.core.errors import DataError
from heartnet.datasets.annotations import read_annotation, sibling_annotation
from heartnet.datasets.manifest import read_manifest
from heartnet.datasets.manifest_search import is_manifest


def study(table, *files):
    for name in files:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).touch()
    Path("t.csv").write_text(table, encoding="utf-8")
    return read_manifest("t.csv")


def owners(dataset):
    return {each.path.as_posix(): each.subject for each in dataset.recordings}


@pytest.mark.parametrize(
    "files",
    [
        {"101_apex.wav": "101", "101_base.wav": "101", "1010_apex.wav": "1010", "10.wav": "10"},
        {"101.wav": "101", "101 (2).wav": "101", "1010.wav": "1010", "10-1010.wav": "10"},
        {"wav/P101a.flac": "101", "wav/patient_1010_101.flac": "1010"},
        {"007_apex.wav": "7", "8_7.wav": "8"},
        {"007_apex.wav": "007", "7_apex.wav": "7"},
        {"A-1_apex.wav": "A-1", "a_1_2_apex.wav": "A-1-2", "Zoé apex.wav": "zoé"},
        {"1/2.wav": "1", "1/1.wav": "1", "2/1.wav": "2", "3/visit/1.wav": "3"},
        {"batch1/2_apex.wav": "2", "batch1/3_apex.wav": "3", "batch2/1_apex.wav": "1"},
    ],
)
@pytest.mark.parametrize("header", ["patient,diagnosis\n", "ID,Class\n", ""])
def test_each_file_goes_to_the_patient_that_it_is_named_after(files, header):
    patients = list(dict.fromkeys(files.values()))
    dataset = study(header + "".join(f"{patient},class{i}\n" for i, patient in enumerate(patients)), *files)
    assert owners(dataset) == files and dataset.subjects_known
    assert all(each.label == f"class{patients.index(each.subject)}" for each in dataset.recordings)


def test_a_patient_claims_no_file_of_one_who_is_not_in_the_table():
    dataset = study(
        "patient,age,diagnosis\n101,7,normal\n102,9,murmur\n", "101_a.wav", "1010_apex.wav", "7_101.wav", "9.wav"
    )
    assert owners(dataset) == {"101_a.wav": "101"}
    assert dataset.notes == [
        "1 patient(s) have no recording named after them: 102",
        "3 recording(s) belong to no row, and are left out: 1010_apex.wav, 7_101.wav, 9.wav",
    ]


def test_ids_that_are_whole_file_names_are_recordings_of_unknown_subjects():
    dataset = study("id,label\na1,normal\na2,murmur\n", "a1.wav", "a1_ecg.wav", "a2.wav")
    assert list(owners(dataset)) == ["a1.wav", "a2.wav"] and not dataset.subjects_known


def test_a_patients_age_is_not_taken_for_the_label():
    with pytest.raises(DataError, match="no 'label' column"):
        study("patient,age\n1,7\n2,9\n", "1_apex.wav", "2_apex.wav")


def test_two_rows_of_one_patient_must_agree():
    with pytest.raises(DataError, match="conflicting label"):
        study("patient,label\n1,normal\n1,murmur\n", "1_apex.wav")


@pytest.mark.parametrize(
    "header", ["patient,diagnosis,apex,base", "id,label,recording_1,recording_2", "subject,class,file,file 2"]
)
def test_a_column_for_each_recording(header):
    dataset = study(
        f"{header},age\np1,normal,a,b.wav,7\np2,murmur,c,NA,8\np3,murmur,,d,9\n", *(f"{n}.wav" for n in "abcd7")
    )
    assert owners(dataset) == {"a.wav": "p1", "b.wav": "p1", "c.wav": "p2", "d.wav": "p3"}
    assert dataset.matches == ["p1: a, b.wav", "p2: c", "p3: d"]
    with pytest.raises(DataError, match="row 3: no such file: gone"):
        study(f"{header}\np1,normal,a,b\np2,murmur,c,gone\n")


@pytest.mark.parametrize("header", ["path,label,lungs", "sound,label,ecg file"])
def test_a_column_of_other_files_is_not_more_heart_sound(header):
    dataset = study(f"{header}\na.wav,normal,x.wav\nb.wav,murmur,y.wav\n", "a.wav", "b.wav", "x.wav", "y.wav")
    assert list(owners(dataset)) == ["a.wav", "b.wav"]


@pytest.mark.parametrize(
    ("head", "row", "expected"),
    [
        ("path,subject,fs", "{0}.wav,{0},4000", True),
        ("", "sounds/{0}.wav,1", True),
        ("patient,murmur", "{0},1", True),
        ("record;place", "a{0};apex", True),
        ("id,label,pcg", "{0},normal,7", False),
        ("ID,murmur", "7-{0},1", True),
        ("time,audio", "{0},7", False),
        ("patient,label,pcg", "P1,normal,{0}", False),
        ("Patient,P1\nFile,1.wav\ntime,pcg", "{0},1e-3", False),
        ("time,pcg", "2024-01-01T10:00:00.{0}Z,1", False),
    ],
)
def test_a_manifest_is_told_from_a_table_of_samples(head, row, expected):
    for name in "1.wav", *(f"7-{number}_apex.wav" for number in range(60)):
        Path(name).touch()
    Path("t.csv").write_text("\n".join([head, *map(row.format, range(500))]), encoding="utf-8")
    assert is_manifest(Path("t.csv")) == expected


def track(*labels, ending="\n"):
    Path("a.txt").write_bytes("".join("\t".join(map(str, label)) + ending for label in labels).encode())
    return read_annotation(sibling_annotation(Path("a.wav")))


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_a_label_track_gets_systole_and_diastole_but_not_across_a_skipped_beat(ending):
    beats = [mark for at in (0, 1, 2, 4, 5) for mark in ((at, at + 0.1, "S1"), (at + 0.3, at + 0.4, "s2"))]
    found = track(*beats[::-1], ("\\", 20.0, 200.0), (1.1, 1.3, "soft murmur"), (3, 3, ""), ending=ending)
    np.testing.assert_allclose(found.cycles(), np.add.outer([0, 1, 4], [0, 0.1, 0.3, 0.4, 1]))
    assert found.states_at(np.array([2.2, 3.0])).tolist() == [2, 0]


def test_point_labels_become_sounds_around_them():
    found = track(*[(at + offset, at + offset, name) for at in (1, 2, 3) for offset, name in ((0, "S1"), (0.3, "S2"))])
    np.testing.assert_allclose(found.centres(1), [1, 2, 3])
    assert found.heart_rate == pytest.approx(60) and len(found.cycles()) == 2


def test_notes_beside_a_recording_are_no_annotation():
    Path("a.txt").write_text("0.03\t0.57\t0\t1\nS1 is loud\n", encoding="utf-8")
    assert sibling_annotation(Path("a.wav")) is None


def test_check_takes_a_table_or_any_kind_of_folder(cli):
    for seed, name in enumerate(["d/normal/101_apex", "d/normal/101_base", "d/murmur/1010_apex"]):
        write_wav(f"{name}.wav", heart(seconds=3, seed=seed)[0])
    assert "| murmur | 1 " in cli("check", "d").out
    Path("d/normal/101_apex.txt").write_text("0\t0.1\tS1\n0.3\t9\tS2\n", encoding="utf-8")
    flat = cli("check", "d/normal").out
    assert "| unlabelled | 2 " in flat and "lasts 9.00 s, but the recording only 3.00 s" in flat
    Path("d/a, b.csv").write_text("patient,diagnosis\n101,well\n1010,ill\n", encoding="utf-8")
    for words in ["d"], ["d/a, b.csv", "data.normal=well"]:
        outcome = cli("check", *words)
        assert outcome.status == 0 and "101: normal/101_apex.wav, normal/101_base.wav\n" in outcome.out
    Path("d/manifest.csv").write_text("path\n101_base.wav\n", encoding="utf-8")
    assert "manifest: 1 recordings" in cli("check", "d").out
    missing = cli("check", "nothing.csv")
    assert missing.status == 2 and "nothing.csv does not exist" in missing.err
