"""These run when HEARTNET_DATA names a folder of unpacked public sets."""

from collections import Counter

import numpy as np
import pytest
from helpers import read_rows, stock_trainer

import heartnet
from heartnet.datasets.bmdhs import read_bmdhs
from heartnet.datasets.circor import read_circor
from heartnet.datasets.circor_physionet import read_circor_physionet
from heartnet.datasets.hls_cmds import read_hls_cmds
from heartnet.datasets.physionet2016 import read_physionet2016
from heartnet.datasets.yaseen import read_yaseen
from heartnet.lightning import DropConnectModule, ElmModule, HierarchyModule, MlpModule
from heartnet.pretrained import PRETRAINED, held_out_from_segmenter
from heartnet.segmentation.api import load_segmenter
from heartnet.segmentation.scoring import f1_score
from heartnet.workflows.segmenter_recipes import NeuralRecipe, count_given_a_rate, events_in, subject_parts


def test_physionet(real_data):
    recordings = read_physionet2016(real_data("physionet2016")).recordings
    assert (len(recordings), len({r.subject for r in recordings}), sum(r.poor for r in recordings)) == (3153, 754, 279)
    shared = Counter(r.subject for r in recordings if r.source == "training-d").most_common(3)
    assert shared[:2] == [("d-MARS500", 14), ("d-C014PRAU", 2)] and shared[2][1] == 1
    listed = {row["subject"] for row in read_rows(PRETRAINED / "neural/physionet_subjects.csv")}
    assert listed == {r.subject for r in recordings}
    unseen = held_out_from_segmenter()
    assert [r.subject in unseen for r in recordings] == (subject_parts(recordings) == 0).tolist()
    assert Counter(r.label for r in recordings)["abnormal"] == 665 and all(r.annotation for r in recordings)
    assert len(read_physionet2016(real_data("physionet2016"), withdrawn=True).recordings) == 3240
    assert (
        Counter(r.label for r in read_physionet2016(real_data("physionet2016"), "diagnosis").recordings)["MVP"] == 134
    )


def test_circor(real_data):
    recordings = {r.name: r for r in read_circor(real_data("circor")).recordings}
    assert recordings["49729_AV"].subject == recordings["69125_AV"].subject
    assert {r.label for r in recordings.values() if not r.trainable} == {"present"}
    assert {"absent", "holosystolic", "early-systolic"} <= set(read_circor(real_data("circor"), "timing").task.classes)


def test_murmur_labels(real_data):
    root = real_data("circor").parent
    real_data("physionet2016")
    recordings = read_circor_physionet(root).recordings
    adults = Counter((r.source, r.label) for r in recordings if not r.tested)
    assert (adults["training-b", "present"], adults["training-b", "absent"], adults["training-c", "present"]) == (
        74,
        412,
        24,
    )
    assert not adults["training-a", "present"] and {r.source for r in recordings if r.tested} == {"circor"}
    assert sum(bool(r.murmur.diastolic) for r in recordings if r.source == "training-b") == 11
    children = [r for r in recordings if r.tested]
    assert all(r.murmur.present == {"absent": False, "present": r.trainable or None}.get(r.label) for r in children)
    assert {(r.murmur.timing, r.murmur.loud) for r in children} >= {("holo", True), ("early", False)}
    screened = read_circor_physionet(root, "screening").recordings
    assert len(screened) == 3153 + sum(r.murmur.present is not None for r in children)


def test_analyse_on_sets_that_it_was_not_trained_on(real_data):
    phases = {
        folder.name: Counter(heartnet.analyse(path).murmur.phase for path in sorted(folder.glob("*.wav"))[::10])
        for folder in real_data("yaseen").iterdir()
    }
    assert min(phases["N"][None], phases["AS"]["systolic"], phases["MR"]["systolic"]) >= 18
    assert phases["MS"]["diastolic"] >= 11


def test_yaseen(real_data):
    recordings = read_yaseen(real_data("yaseen")).recordings
    assert Counter(r.label for r in recordings) == dict.fromkeys(["AS", "MR", "MS", "MVP", "N"], 200)
    assert (
        len({r.subject for r in recordings if r.label == "N"}) <= 9
        and 250 < len({r.subject for r in recordings}) <= 291
    )


def test_bmdhs(real_data):
    recordings = read_bmdhs(real_data("bmdhs"), "multilabel").recordings
    assert len(recordings) == 864 and all(r.path.exists() for r in recordings)
    assert len({r.subject for r in recordings if "+" in r.label}) == 50


def test_hls_cmds(real_data):
    dataset = read_hls_cmds(real_data("hls_cmds"))
    assert sum(r.path.exists() for r in dataset.recordings) == 50 and dataset.task.normal == "normal"


@pytest.mark.parametrize(("method", "floor"), [("hsmm", 0.95), ("neural", 0.96)])
def test_segmenters_on_held_out_physionet_subjects(method, floor, real_data):
    recordings = read_physionet2016(real_data("physionet2016")).recordings
    subjects = held_out_from_segmenter()
    held_out = [r for r in recordings if r.subject in subjects]
    assert len(held_out) == 607
    assert f1_score(events_in([r for r in held_out if r.annotation], load_segmenter(method)).sum(axis=0)) > floor


def test_real_hearts_are_not_taken_for_other_sounds(real_data):
    paths = [path for name in ("yaseen", "bmdhs") for path in sorted(real_data(name).rglob("*.wav"))[::10]]
    assert np.mean([heartnet.segment(path).usable_share > 0.5 for path in paths]) > 0.98


def test_held_out_talk_and_everyday_sounds_get_no_rate(real_data):
    _, held_out = NeuralRecipe(other_sounds=str(real_data("other_sounds"))).split_other_sounds()
    assert len(held_out) > 100 and count_given_a_rate(load_segmenter("neural"), held_out) <= 0.03 * len(held_out)


def test_elm_on_yaseen_can_be_compared_with_the_stored_results(real_data):
    real_data("yaseen")
    outcome = heartnet.benchmark("experiment=elm", "model.trials=3", tasks=["yaseen"], name="brief")
    rows = outcome.standings["yaseen"].rows
    assert rows["brief"]["accuracy"].figure.interval["value"] > 0.7 and "names no subjects" in str(outcome)
    assert rows["cnn (stored)"]["accuracy"].difference and "other data" not in str(outcome)


def test_the_paper_modules_learn_yaseen_with_their_defaults(real_data):
    # Over half of fold 0 is cut from one recording, which these features get wrong.
    data = heartnet.datamodule("experiment=elm", "data=yaseen", f"data.root={real_data('yaseen')}", fold=2)
    for build in (MlpModule, DropConnectModule, HierarchyModule, ElmModule):
        module, trainer = build(data.num_features, len(data.classes), seed=0), stock_trainer(max_epochs=30)
        trainer.fit(module, data)
        assert trainer.test(module, data, verbose=False)[0]["test/accuracy"] >= 0.75, build
