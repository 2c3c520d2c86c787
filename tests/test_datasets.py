import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pytest
import scipy.signal
from helpers import heart, write_wav

import heartnet
from heartnet.audio.filtering import band_pass
from heartnet.core.errors import DataError, UsageError
from heartnet.datasets.annotations import read_annotation
from heartnet.datasets.circor import read_circor
from heartnet.datasets.folder import read_folder
from heartnet.datasets.manifest import read_manifest
from heartnet.datasets.physionet2016 import read_physionet2016
from heartnet.datasets.synthetic import PRESETS, read_synthetic
from heartnet.datasets.yaseen import similar_pairs

TABLE = "path,label,subject\nsons/café.wav,normal,007\nsons/b.wav,abnormal,7\n"
EXPECTED = [("café", "normal", "007"), ("b", "abnormal", "7")]


def touch(*names):
    for name in names:
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).touch()


def read(content, name="m.csv", **options):
    touch("sons/café.wav", "sons/b.wav")
    if content is not None:
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return [(r.name, r.label, r.subject) for r in read_manifest(name, **options).recordings]


@pytest.mark.parametrize(
    "content",
    [
        *(TABLE.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        *(TABLE.replace(",", separator) for separator in (";", "\t", " , ", "|")),
        *(TABLE.replace("\n", ending) for ending in ("\r\n", "\r", "\n\n,,\n", ",\n")),
        "Heart study, 2024\n\n" + TABLE,
        "sep=;\n" + TABLE.replace(",", ";"),
        TABLE.replace("path,label,subject", " Path ,LABEL,Subject ID"),
        TABLE.replace("normal,007", " NORMAL\xa0,007"),
        TABLE.replace("007", '="007"'),
        TABLE.replace("abnormal", "ａbnormal."),
        TABLE.replace("/", "\\"),
        TABLE.replace("sons/", "C:\\Users\\me\\study\\sons\\"),
        TABLE.replace(".wav", ""),
        TABLE.replace(".wav", ".WAV"),
        TABLE.replace("é", "e\u0301"),
        TABLE + "path,label,subject\nsons/b.wav,abnormal,7\n",
    ],
)
def test_manifests_as_spreadsheets_save_them(content):
    assert read(content) == EXPECTED


def test_a_named_code_page():
    assert read(TABLE.encode("mac_roman"), encoding="mac_roman") == EXPECTED


def test_a_workbook_keeps_the_zeros_that_it_shows():
    book = openpyxl.Workbook()
    book.active.append(["notes on the study"])
    sheet = book.create_sheet()
    for cells in (["Study"], ["Path", "Label", "Subject"], ["sons/café", "Normal", 7], [], ["sons/b", "abnormal", 7.0]):
        sheet.append(cells)
    sheet["C3"].number_format = "000"
    book.save("m.xlsx")
    assert read(None, "m.xlsx") == EXPECTED


def test_all_faults_come_together_with_their_rows():
    with pytest.raises(DataError) as caught:
        read(TABLE + "\nsons/gone.wav,normal,1\nsons/b.wav,normal,7\nsons/café.wav,,007\nsons/b.wav,ab,normal,7\n")
    for fault in (
        "row 5: no such file: sons/gone.wav",
        "row 6: sons/b.wav has the conflicting label",
        "in row 3",
        "row 8: more cells",
    ):
        assert fault in str(caught.value)
    with pytest.raises(DataError, match=r"(?s)row 1: no 'label' column.*row 2: no such file"):
        read("path,lable\ngone.wav,normal\n")


NAMED = [("café", "normal", "café"), ("b", "abnormal", "b")]
ROWS = "sons/café.wav,normal\nsons/b.wav,abnormal\n"


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ("fname,label\n" + ROWS, {}),
        ("Record Name,Diagnosis\n" + ROWS, {}),
        ("Datei,Befund\n" + ROWS, {}),
        (ROWS, {}),
        ("Labels of 2024\n" + ROWS.replace(",", "\t"), {}),
        ("normal,café\nabnormal,b\n", {}),
        ("dataset,fname,label,sublabel\na,café.wav,normal,\na,b.wav,abnormal,\na,nowhere.wav,,\n", {}),
        ("n,Sound ID,diagnosis\n1,café,normal\n2,b,abnormal\n", {}),
        ("file,label,Type (2024)\ncafé,x,normal\nb,x,abnormal\n", {"label_column": "type (2024)"}),
        ("café,1,normal\nb,0,abnormal\n", {"label_column": 3}),
        ("a,b,c\nb,café,normal\ncafé,b,abnormal\n", {"path_column": "b", "label_column": "3"}),
    ],
)
def test_tables_with_other_names_or_none(content, keys):
    assert read(content, **keys) == NAMED


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("café,1,normal\nb,0,abnormal\n", {}, "no header; give the label's number with data.label_column"),
        ("file,murmur,outcome\nb,absent,normal\n", {}, "choose one with data.label_column"),
        (TABLE, {"subject_column": "child"}, "no 'child' column"),
        ("gone,normal\n" + ROWS, {}, "row 1: no such file: gone"),
        ("path,label\nb,\n", {}, "no row has a label"),
        ("path,label\nelsewhere/b.wav,normal\n", {}, "no such file"),
    ],
)
def test_a_table_is_not_guessed_at(content, keys, message):
    with pytest.raises(DataError, match=message):
        read(content, **keys)


def test_rows_without_a_label_make_one_warning():
    read(TABLE.replace("007", "8") + "gone.wav,,1\nlost.wav,NA,2\n")
    assert read_manifest("m.csv").notes == ["2 row(s) without a label are left out: 4, 5"]


@pytest.mark.parametrize(
    ("pattern", "names", "subjects"),
    [
        ("{label}__*", ["normal__1_a", "set/murmur__2"], ["normal__1_a", "murmur__2"]),
        ("*_{subject}_{label}", ["x_07_normal", "y_8_murmur"], ["07", "8"]),
        ("{label}{subject}", ["normal07", "murmur8"], ["07", "8"]),
        ("{subject}/{label}*", ["a/normal1", "b/murmur (2)"], ["a", "b"]),
    ],
)
def test_labels_in_file_names(pattern, names, subjects):
    touch("d/+.wav", *(f"d/{name}.wav" for name in names))
    dataset = read_folder("d", pattern=pattern)
    assert {(r.label, r.subject) for r in dataset.recordings} == set(zip(["normal", "murmur"], subjects))
    assert "1 recordings do not fit" in dataset.notes[0] and dataset.subjects_known == ("subject" in pattern)


def test_training_on_logs_takes_their_rate_and_notices_another(cli):
    for index in range(8):
        label = ["normal", "AS"][index % 2]
        np.savetxt(f"{label}_{index}.txt", heart(label, 4, index)[0][::2], "%.4f")
    words = ["data=folder", "data.root=.", "data.pattern={label}_{subject}", "data.also=txt"]
    assert cli("check", *words).out.count("data.rate=") == 8
    trees = ["experiment=svd_qrcp", "model=trees", "model.trees=9", "reduce=none", "split.folds=2", "run_dir=run"]
    assert cli("train", *words, *trees, "data.rate=2000").status == 0
    assert {(row.rate, row.sure) for row in heartnet.load_run("run").rows} == {(2000, True)}
    assert "different experiment" in cli("train", *words, *trees, "data.rate=2200").err
    Path("m.csv").write_text("file,label,sample_rate\nAS_1,AS,2000\nnormal_0,normal,\n", encoding="utf-8")
    assert "2000 Hz (1), 1000 Hz (1)" in cli("check", "data=manifest", "data.root=m.csv", "data.rate=1000").out


@pytest.mark.parametrize("table", ["", "Patient ID,Murmur,Murmur locations\n1,Absent,nan\n2,Present,AV\n"])
def test_circor_takes_from_the_patients_files_what_its_table_lacks(table):
    touch("c/training_data/1_AV.wav", "c/training_data/2_AV.wav")
    if table:
        Path("c/training_data.csv").write_text(table, encoding="utf-8")
    for patient, murmur, outcome in (1, "Absent", "Abnormal"), (2, "Present", "Normal"):
        text = f"{patient} 1 4000\r\n#Murmur: {murmur}\r\n#Murmur locations: AV\r\n#Outcome: {outcome}\r\n"
        Path(f"c/training_data/{patient}.txt").write_bytes(text.encode())
    assert [r.label for r in read_circor("c", "outcome").recordings] == ["abnormal", "normal"]
    Path("c/training_data/2.txt").write_text("#Murmur: Present\n#Murmur locations: AV", encoding="utf-8")
    with pytest.raises(DataError, match=r"patient 2: no 'Outcome', here or in 2\.txt"):
        read_circor("c", "outcome")


def test_circor_tells_the_patients_that_the_shipped_models_have_seen_from_the_others():
    touch("c/training_data/13918_AV.wav", "c/training_data/1_AV.wav", "c/training_data/2_AV.wav")
    rows = ["Patient ID,Murmur,Murmur locations,Additional ID", "13918,Absent,,2", "1,Absent,,", "2,Absent,,13918.0"]
    Path("c/training_data.csv").write_text("\n".join(rows), encoding="utf-8")
    read = {kind: [r.patient for r in read_circor("c", patients=kind).recordings] for kind in ("all", "seen", "unseen")}
    assert read == {"all": ["13918", "1", "2"], "seen": ["13918"], "unseen": ["1"]}
    Path("c/training_data.csv").write_text("\n".join(rows[:2]), encoding="utf-8")
    with pytest.raises(DataError, match="c: none of its 1 patients is unseen"):
        read_circor("c", patients="unseen")


def test_an_unclosed_quote_does_not_swallow_rows():
    with pytest.raises(DataError, match="row 2: a quote is never closed"):
        read(TABLE.replace("007", '"007'))


def test_a_path_that_fits_two_files_is_not_guessed():
    touch("sons/b.flac")
    with pytest.raises(DataError, match=r"could be any of b\.wav, b\.flac"):
        read(TABLE.replace(".wav", ""))


def test_a_folder_per_class():
    touch("d/Healthy/p1/a.wav", "d/AS/p2/a.wav", "d/AS/p2/b.wav", "d/AS/._b.wav")
    dataset = read_folder("d", subject_folders=True)
    assert [(r.name, r.subject) for r in dataset.recordings] == [("AS/p2/a", "p2"), ("b", "p2"), ("Healthy/p1/a", "p1")]
    assert (dataset.task.classes, dataset.task.normal) == (["Healthy", "AS"], "Healthy")


def test_physionet_nested_with_and_without_its_annotations():
    touch("p/x/training/training-a/a0001.wav", "p/validation/a0001.wav")
    Path("p/x/training/training-a/REFERENCE.csv").write_text(
        "record,label\na0001,1\na0002,-1.0\na0003,-1E+00\nTotal,-1\n", encoding="utf-8"
    )
    Path("p/validation/REFERENCE.csv").write_text("a0001,1\n", encoding="utf-8")
    alone = read_physionet2016("p")
    assert [(r.name, r.label) for r in alone.recordings] == [
        ("a0001", "abnormal"),
        ("a0002", "normal"),
        ("a0003", "normal"),
    ]
    assert "subjects are unknown" in alone.notes[0]
    Path("p/annotations/updated/training-a").mkdir(parents=True)
    Path("p/annotations/updated/training-a/REFERENCE_withSQI.csv").write_text(
        "a0001,1,0\na0002,-1,1\n", encoding="utf-8"
    )
    header = "Challenge record name,Original record name,Diagnosis,Subject ID,# Raw record\n"
    Path("p/annotations/Online Appendix_training set.csv").write_text(
        header + "a0001,C4S1,MVP,,\na0002,C4S2,Normal ,,\n", encoding="utf-8"
    )
    assert [(r.subject, r.poor, r.diagnosis) for r in read_physionet2016("p").recordings] == [
        ("a-C4", True, "MVP"),
        ("a-C4", False, "normal"),
    ]


@pytest.mark.parametrize("name", ["physionet2016", "circor", "yaseen", "bmdhs", "hls_cmds", "folder", "manifest"])
@pytest.mark.parametrize("root", [".", "nowhere"])
def test_a_wrong_root_says_what_was_expected(name, root, cli):
    outcome = cli("check", f"data={name}", f"data.root={root}")
    assert outcome.status == 2 and "; expected " in outcome.err


def test_overlapping_annotations_are_mended_and_wrong_ones_named():
    Path("a.tsv").write_text("0.5\t0.9\t2\n0\t0.6\t1\n0.9\t0.9\t3\n", encoding="utf-8")
    assert read_annotation(Path("a.tsv")).intervals.tolist() == [[0, 0.5, 1], [0.5, 0.9, 2]]
    Path("a.tsv").write_text("0\t0.6\t1\n0.6\t1\t7\n", encoding="utf-8")
    with pytest.raises(DataError, match=r"a\.tsv: row 2"):
        read_annotation(Path("a.tsv"))


def test_similar_pairs_are_those_of_the_full_correlation():
    rng = np.random.default_rng(0)
    source = rng.normal(size=900)
    signals = [
        source[:800],
        -source[40:],
        rng.normal(size=700),
        source + rng.normal(size=900),
        source + 0.2 * rng.normal(size=900),
    ]
    units = [signal / np.linalg.norm(signal) for signal in signals]
    expected = [
        (a, b)
        for a in range(5)
        for b in range(a + 1, 5)
        if np.abs(scipy.signal.correlate(units[a], units[b])).max() > 0.9
    ]
    assert similar_pairs(signals) == expected == [(0, 1), (0, 4), (1, 4)]


@pytest.mark.parametrize(
    ("condition", "state", "loudest_third", "band"),
    [
        ("AS", 2, 1, (150, 400)),
        ("early_systolic", 2, 0, (150, 400)),
        ("late_systolic", 2, 2, (150, 400)),
        ("MVP", 2, 2, (300, 500)),
        ("AR", 4, 0, (200, 500)),
        ("early_diastolic", 4, 0, (200, 500)),
        ("presystolic", 4, 2, (50, 140)),
    ],
)
def test_simulated_murmurs_keep_textbook_time(condition, state, loudest_third, band):
    def thirds(name):
        samples, truth = heart(name, snr_db=50)
        power = band_pass(samples, *band, 4000, order=4) ** 2 / samples.var()
        spans = (truth.cycles()[:, state - 1 : state + 1] * 4000).astype(int)
        return np.mean([[part.mean() for part in np.array_split(power[a:b], 3)] for a, b in spans], axis=0)

    assert thirds(condition).argmax() == loudest_third
    assert thirds(condition)[loudest_third] > 10 * thirds("normal")[loudest_third]


def test_presets_have_the_papers_classes():
    assert [len(PRESETS[name].subjects) for name in ("svd_qrcp", "wavelet_mlp", "elm", "hierarchical")] == [13, 5, 9, 5]
    with pytest.raises(UsageError, match="choose from: binary"):
        read_synthetic("elk")


def test_damaged_simulated_data_is_made_again():
    path = read_synthetic(subjects=1, seconds=2).recordings[0].path
    whole = path.read_bytes()
    path.write_bytes(whole[:99])
    assert read_synthetic(subjects=1, seconds=2).recordings[0].path.read_bytes() == whole


def test_check_finds_what_is_wrong(cli):
    for index, label in enumerate(["normal", "AS", "normal", "AS"]):
        write_wav(f"d/{label}/{index}.wav", heart(label, 4, index)[0])
    shutil.copy("d/AS/1.wav", "d/normal/copy.wav")
    write_wav("d/AS/near.flac", 0.5 * heart("AS", 4, 3)[0][300:])
    Path("d/AS/broken.wav").write_text("<html>", encoding="utf-8")
    outcome = cli("check", "data=folder", "data.root=d")
    assert outcome.status == 1
    for finding in (
        "7 recordings",
        "4000 Hz (6)",
        "1 and copy (different subjects and labels)",
        "3 and near",
        "broken.wav: this is an HTML",
    ):
        assert finding in outcome.out
