"""Labels that overlap, and label tracks that are only partly filled in."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io

from heartnet.core.outputs import write_output
from heartnet.datasets.annotations import read_annotation, sibling_annotation
from heartnet.segmentation.states import FOUND_STATES

ONSETS = np.arange(1, 7)


def read(rows, name="a.txt"):
    Path(name).write_text("".join(f"{start:.4f}\t{end:.4f}\t{label}\n" for start, end, label in rows), encoding="utf-8")
    return read_annotation(Path(name))


def sounds(length, labels=("S1", "S2")):
    return [(at + offset, at + offset + length, label) for at in ONSETS for offset, label in zip((0, 0.3), labels)]


def in_full(labels):
    edges = [0, 0.1, 0.3, 0.4, 1]
    return [(at + start, at + end, label) for at in ONSETS for start, end, label in zip(edges, edges[1:], labels)]


@pytest.mark.parametrize(
    ("rows", "label", "name"),
    [
        (sounds(0.1), "unusable", "a.txt"),
        (sounds(0), "Unusable", "a.txt"),
        (in_full(["S1", "systole", "S2", "diastole"]), "unusable", "a.txt"),
        (in_full([1, 2, 3, 4]), 0, "a.tsv"),
    ],
)
def test_an_unusable_region_wins_over_the_states_beneath_it(rows, label, name):
    found = read([(2.6, 4.9, label), *rows, (3.1, 3.2, label)], name)
    assert not found.states_at(np.arange(2.61, 4.9, 0.01)).any()
    np.testing.assert_array_equal(found.states_at(np.array([1.02, 1.7, 2.2, 5.02, 5.2, 5.32])), [1, 4, 2, 1, 2, 3])


def test_a_label_track_comes_before_a_segmenters_table_until_that_is_edited():
    write_output(Path("a.tsv"), "0\t1\t1\n", FOUND_STATES)
    assert sibling_annotation(Path("a.wav")) == Path("a.tsv")
    read(sounds(0))
    assert sibling_annotation(Path("a.wav")) == Path("a.txt")
    read(in_full([1, 2, 3, 4]), "a.tsv")
    assert sibling_annotation(Path("a.wav")) == Path("a.tsv")


def test_states_within_physionets_brackets_are_noise():
    names = ["S1", "systole", "(N", "S2", "diastole", "N)", "S1", "systole"]
    scipy.io.savemat("a.mat", {"state_ans": np.array([(1 + 2000 * i, name) for i, name in enumerate(names)], object)})
    assert read_annotation(Path("a.mat")).states_at(np.arange(7) + 0.5).tolist() == [1, 2, 0, 0, 0, 0, 1]


@pytest.mark.parametrize("length", [0, 0.1])
@pytest.mark.parametrize("phase", [(2, 2.3, "systole"), (2.15, 2.2, "systole"), (3.5, 3.9, "diastole")])
def test_one_phase_among_marked_sounds_changes_nothing(phase, length):
    found = read([*sounds(length), phase])
    assert len(found.cycles()) == 5
    np.testing.assert_array_equal(found.intervals, read(sounds(length)).intervals)


def test_points_stay_sounds_when_every_phase_is_marked():
    phases = [(at + start, at + end, label) for at in ONSETS for start, end, label in ((0, 0.3, 2), (0.3, 1, 4))]
    found = read([*sounds(0, (1, 3)), *phases], "a.tsv")
    np.testing.assert_allclose(found.centres(1), ONSETS)
    assert found.heart_rate == pytest.approx(60)
