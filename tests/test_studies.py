"""A study answered by patient: manifests, channels as locations, output files, reports and corrected states."""

import base64
import io
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
from helpers import heart, read_rows, write_wav

import heartnet
from heartnet.core.errors import AudioError, UsageError
from heartnet.segmentation.sound_order import exchanged

HEALTHY, (MURMUR, TRUTH) = [heart(seed=seed)[0] for seed in (3, 4, 5)], heart("AS", seed=2, bpm=80)
ODD = "../<b>Zoë & 007"
ROWS = [("a", "007", "apex"), ("b", ODD, "apex"), ("c", "007", "base"), ("murmur", ODD, "<i>base")]


@pytest.fixture(autouse=True)
def study(own_folder):
    for name, sound in zip(["a", "b", "c", "murmur"], [*HEALTHY, MURMUR]):
        write_wav(f"d/{name}.wav", sound)
    write_manifest(ROWS)


def write_manifest(rows):
    text = "path,subject,location\n" + "".join(f"{name}.wav,{subject},{place}\n" for name, subject, place in rows)
    Path("d/study.csv").write_text(text, encoding="utf-8")


def answers(cli, *words):
    return json.loads(cli(*words, "--format", "json").out)


@pytest.mark.parametrize("command", ["analyse", "predict"])
def test_each_subject_gets_what_together_gives_for_its_files(command, cli):
    write_manifest([(name, subject, "") for name, subject, _ in ROWS])
    by_subject = answers(cli, command, "d/study.csv", "--by-subject")
    first, second = (
        answers(cli, command, *files, "--together")[0]
        for files in (["d/a.wav", "d/c.wav"], ["d/b.wav", "d/murmur.wav"])
    )
    assert by_subject == [{"subject": "007"} | first, {"subject": ODD} | second]
    said = [each.get("label") or each["murmur"]["answer"] for each in by_subject]
    assert said in (["absent", "present"], ["normal", "abnormal"])
    assert answers(cli, command, "d", "--by-subject") == by_subject


@pytest.mark.parametrize("command", ["analyse", "predict"])
def test_an_unreadable_file_is_named_in_its_subjects_answer_and_stops_no_other(command, cli):
    Path("d/empty.wav").touch()
    write_manifest(
        [("gone", "9", ""), ("empty", ODD, ""), *ROWS, ("gone", "007", ""), ("lost", "007", ""), ("too", "007", "")]
    )
    outcome = cli(command, "d/study.csv", "--by-subject", "--output", "out/answers.json")
    nothing, sick, half = json.loads(Path("out/answers.json").read_text(encoding="utf-8"))
    assert (outcome.status, outcome.out) == (1, "")
    assert nothing["unreadable"] == [{"path": "d/gone.wav", "error": "row 2 of study.csv: no such file: gone.wav"}]
    assert sick["unreadable"] == [{"path": "d/empty.wav", "error": "the file is empty"}] and len(sick["files"]) == 2
    said = [each.get("label") or each["murmur"]["answer"] for each in (nothing, sick, half)]
    assert said in (["unsure", "present", "unsure"], ["unsure", "abnormal", "unsure"])
    cli(command, "d/study.csv", "--by-subject", "--output", "answers.csv")
    rows = read_rows(Path("answers.csv"))
    assert [row["subject"] for row in rows] == ["9", ODD, "007"] and rows[1][
        "error"
    ] == "d/empty.wav: the file is empty"


def test_a_model_of_ones_own_averages_a_persons_probabilities(cli, quick_run):
    [person] = answers(cli, "predict", "d/b.wav", "d/murmur.wav", "--together", "--model", quick_run.folder)
    each = [file["probabilities"]["abnormal"] for file in person["files"]]
    assert person["probabilities"]["abnormal"] == pytest.approx(np.mean(each)) and each[0] != each[1]


def test_a_manifest_without_by_subject_gives_each_file_with_its_subject_and_location(cli):
    found = answers(cli, "analyse", "d/study.csv")
    assert [(Path(each["path"]).stem, each["subject"], each["location"]) for each in found] == ROWS
    refused = cli("analyse", "d/a.wav", "--by-subject")
    assert refused.status == 2 and "needs a manifest" in refused.err


def test_together_refuses_to_merge_several_people(cli):
    for paths in ["d"], ["d/study.csv"], ["d/a.wav", "d/b.wav"]:
        refused = cli("analyse", *paths, "--together")
        assert (refused.status, refused.out) == (2, "") and "would merge 2 subjects" in refused.err
    assert "warning" not in cli("analyse", "d/a.wav", "d/c.wav", "--together").err
    Path("many").mkdir()
    for number in range(9):
        write_wav(f"many/{number}.wav", HEALTHY[0][:10_000])
    assert "takes all 9 recordings for one person's" in cli("analyse", "many", "--together").err


@pytest.mark.parametrize("suffix", ["wav", "csv"])
def test_with_together_each_channel_is_a_location(suffix, cli):
    channels = np.column_stack([HEALTHY[0], 0 * MURMUR, 0.2 * MURMUR, -HEALTHY[0], HEALTHY[1]])
    write_wav("four.wav", channels, subtype="FLOAT")
    np.savetxt("four.csv", channels, delimiter=",", header="fs: 4000")
    assert "--together" in cli("analyse", f"four.{suffix}").err
    [person] = answers(cli, "analyse", f"four.{suffix}", "--together")
    said = {each["location"]: each["murmur"]["answer"] for each in person["files"]}
    assert said == {"channel 1": "absent", "channel 3": "present", "channel 5": "absent"}
    assert person["murmur"]["answer"] == "present" and heartnet.analyse([f"four.{suffix}"]).as_dict() == person
    assert answers(cli, "predict", f"four.{suffix}", "--together")[0]["label"] == "abnormal"


def test_a_quieter_channel_that_resembles_the_loudest_is_a_location_too():
    between = TRUTH.states_at(np.arange(len(MURMUR)) / 4000) == 2
    write_wav("two.wav", np.column_stack([np.where(between, 0, MURMUR), 0.3 * MURMUR]))
    assert len(heartnet.analyse(["two.wav"]).files) == 2


@pytest.mark.parametrize("command", ["analyse", "predict"])
@pytest.mark.parametrize("form", ["table", "csv", "json"])
def test_output_takes_what_would_be_printed(command, form, cli):
    printed = cli(command, "d/a.wav", "--format", form, "--out", "results")
    assert "--output FILE" in printed.err
    assert cli(command, "d/a.wav", "--format", form, "--output", "o.txt").out == ""
    assert Path("o.txt").read_text(encoding="utf-8") == printed.out != ""


@pytest.mark.parametrize("target", ["d/study.csv", "d/a.wav", "d", "d/a.wav/x.csv"])
def test_output_replaces_no_input(target, cli):
    before = {path: path.read_bytes() for path in Path("d").iterdir()}
    assert cli("analyse", "d", "--by-subject", "--output", target).status == 2
    assert before == {path: path.read_bytes() for path in Path("d").iterdir()}


def test_a_report_holds_each_location_and_keeps_names_as_text(cli):
    write_manifest([*ROWS, ("gone", ODD, "")])
    plain, odd = (
        Path(each["report"]) for each in answers(cli, "analyse", "d", "--by-subject", "--report", "--out", "r")
    )
    assert (
        plain == Path("r/007.report.html") and set(Path().rglob("*.html")) == {plain, odd} and odd.parent == Path("r")
    )
    page = odd.read_text(encoding="utf-8")
    assert (
        "../&lt;b&gt;Zoë &amp; 007" in page
        and "&lt;i&gt;base" in page
        and not re.search("<b>|<i>|<script|http", re.sub('base64,[^"]*|http-equiv', "", page))
    )
    assert "systolic murmur" in page.lower() and "d/gone.wav: The file cannot be read" in page
    assert "not a diagnosis" in page and re.search(
        rf"heartnet {heartnet.__version__}\. Model: .*version \w{{12}}", page
    )
    sounds = [
        soundfile.info(io.BytesIO(base64.b64decode(each))) for each in re.findall('audio/wav;base64,([^"]*)', page)
    ]
    assert [each.duration for each in sounds] == [8, 8] and page.count("<img") == 2


def test_without_subjects_each_recording_gets_a_report_even_a_silent_one(cli):
    write_wav("silent.wav", np.zeros(16_000))
    assert cli("analyse", "silent.wav", "d/a.wav", "--report").status == 0
    assert "the recording is silent" in Path("silent.report.html").read_text(encoding="utf-8")
    assert "No murmur heard" in Path("a.report.html").read_text(encoding="utf-8")


def relabelled(change):
    return heartnet.Segmentation(np.column_stack([TRUTH.intervals[:, :2], change(TRUTH.states)]))


@pytest.mark.parametrize("swap", [exchanged, lambda states: np.array([0, 3, 2, 1, 4])[states]])
def test_exchanging_s1_and_s2_turns_a_systolic_murmur_into_a_diastolic_one(swap, cli):
    assert heartnet.analyse("d/murmur.wav", states=TRUTH).murmur.phase == "systolic"
    relabelled(swap).save("corrected/murmur.tsv")
    for states in relabelled(swap), "corrected/murmur.tsv", "corrected":
        assert heartnet.analyse("d/murmur.wav", states=states).murmur.phase == "diastolic"
    assert heartnet.analyse(["d/a.wav", "d/murmur.wav"], states="corrected").murmur.phase == "diastolic"
    outcome = cli("analyse", "d/a.wav", "d/murmur.wav", "--states", "corrected", "--format", "json")
    plain, corrected = json.loads(outcome.out)
    assert corrected["murmur"]["phase"] == "diastolic" and corrected["corrected"] and "corrected" not in plain
    assert "no states for 1 recording(s)" in outcome.err


def test_states_are_found_where_segment_wrote_them_and_never_go_to_a_namesake(cli):
    write_wav("e/x/murmur.wav", MURMUR)
    write_wav("e/y/murmur.wav", MURMUR)
    cli("segment", "e", "--out", "s")
    relabelled(exchanged).save("s/y/murmur.tsv")
    assert [each["murmur"]["phase"] for each in answers(cli, "analyse", "e", "--states", "s")] == [
        "systolic",
        "diastolic",
    ]
    assert heartnet.analyse("e/y/murmur.wav", states="s").murmur.phase == "diastolic"
    TRUTH.save("flat/murmur.tsv")
    assert cli("analyse", "e", "--states", "flat").status == 2


def test_faulty_states_are_an_error_of_their_recording_alone(cli):
    TRUTH.save("s/murmur.tsv")
    Path("s/a.tsv").write_text("0\t99\t1\n", encoding="utf-8")
    Path("s/b.tsv").write_text("0\t1\tseven\n", encoding="utf-8")
    long, wrong, _, right = answers(cli, "predict", "d", "--states", "s")
    assert "s/a.tsv do not fit" in long["error"] and "s/b.tsv: row 1" in wrong["error"] and right["corrected"]
    with pytest.raises(AudioError, match=r"d/a\.wav: its states in s/a\.tsv do not fit"):
        heartnet.load().predict("d/a.wav", states="s/a.tsv")
    with pytest.raises(UsageError, match="one for each"):
        heartnet.analyse(["d/a.wav", "d/b.wav"], states=TRUTH)


def test_training_and_evaluation_use_given_states_only_when_asked(quick, quick_run, small_manifest):
    manifest = Path(shutil.copytree(small_manifest.parent, "copy"), small_manifest.name)
    data, changed = ["data=manifest", f"data.root={manifest}"], Path(quick_run.rows[0].path).stem

    def probabilities(run):
        return {row.record: row.probabilities for row in run.rows}

    def features(*words):
        module = heartnet.datamodule(*data, *words)
        [recording] = (each for each in module.dataset.recordings if each.path.stem == changed)
        return module.extractor(recording).rows

    before = features("states=true")
    states = next(manifest.parent.rglob(f"{changed}.tsv"))
    intervals = np.loadtxt(states)
    heartnet.Segmentation(np.column_stack([intervals[:, :2], exchanged(intervals[:, 2])])).save(states)
    audio, name = heartnet.load_audio(states.with_suffix(".wav")), quick_run.rows[0].record
    model = heartnet.load(quick_run.folder)
    expected = model.apply(audio, heartnet.Segmentation(np.loadtxt(states)))
    np.testing.assert_array_equal(features("states=true"), expected.features[0])
    assert not np.array_equal(before, expected.features[0])
    np.testing.assert_array_equal(features(), model.apply(audio).features[0])

    scored = heartnet.evaluate(*data, model=quick_run.folder, states=manifest.parent, include_seen=True)
    np.testing.assert_allclose(probabilities(scored)[name], expected.probabilities, atol=1e-6)
    trained = heartnet.train(*quick, f"data.root={manifest}", "states=true")
    assert all("use given states" in " ".join(run.notes) for run in (scored, trained))
    assert not np.allclose(probabilities(trained)[name], probabilities(quick_run)[name])
