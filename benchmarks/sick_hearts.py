"""Scores the murmur model by heart rate, on hearts remade as fast ones, on teaching sounds, and on extra sounds.

`python benchmarks/sick_hearts.py` trains what is not yet in `runs/benchmarks`, and rewrites the tables in
docs/results/sick_hearts.md. It needs `physionet2016`, `circor`, `hls_cmds` and `teaching_sounds` in `$HEARTNET_DATA`.
"""

from collections import defaultdict
from functools import cache
from pathlib import Path

import numpy as np
from common import RUNS, rewrite_tables, train_all
from fast_hearts import remade
from murmurs import (
    ANSWERS,
    MURMUR,
    SEED,
    analyse_all,
    answers_table,
    auc,
    fold_model,
    out_of_fold,
    results_table,
    shares,
)
from teaching_sounds import teaching_sounds

import heartnet
from heartnet.audio.filtering import RATE
from heartnet.core.terminal import format_table
from heartnet.datasets.annotations import read_annotation
from heartnet.datasets.circor import read_circor
from heartnet.datasets.hls_cmds import read_hls_cmds
from heartnet.datasets.physionet2016 import read_physionet2016
from heartnet.murmurs.extra_sounds import NAMES
from heartnet.pretrained import held_out_from_segmenter

WITHOUT_ADULTS = [*MURMUR, "split=holdout", "data._target_=fast_hearts.read_without_held_out_adults"]
RATE_BANDS = {"up to 90": (0, 90), "90 to 110": (90, 110), "110 to 130": (110, 130), "above 130": (130, np.inf)}
FEWEST_CYCLES = 8


def by_rate(runs):
    recordings, findings, _ = out_of_fold(runs["murmur"])
    rows = []
    for name, (low, high) in RATE_BANDS.items():
        cases = [
            (recording.murmur.present, found.murmur)
            for recording, found in zip(recordings, findings)
            if recording.murmur.present is not None and low < (found.heart_rate or 0) <= high
        ]
        without, audible = ([murmur for truth, murmur in cases if truth == kind] for kind in (False, True))
        rows.append([name, len(without), *shares(without), len(audible), *shares(audible), auc(*zip(*cases))])
    return format_table(["bpm", "without a murmur", *ANSWERS, "with a murmur", *ANSWERS, "AUC"], rows)


@cache
def normal_adults():
    unseen = held_out_from_segmenter()
    healthy = [r for r in read_physionet2016().recordings if r.label == "normal" and r.murmur.present is False]
    return [r for r in healthy if r.patient in unseen and not r.poor]


def adults_model(runs):
    return runs["without adults"].folder / "fold_models" / "fold_0"


def remade_hearts(runs):
    model, children = fold_model(runs["murmur"]), read_circor().recordings
    hearts = {
        "children with a murmur": [(model[r.name], r) for r in children if r.murmur.present],
        "children without one": [(model[r.name], r) for r in children if r.murmur.present is False],
        "normal adults": [(adults_model(runs), r) for r in normal_adults()],
    }
    groups = {}
    for name, cases in hearts.items():
        annotated = [(own, r.load().samples, read_annotation(r.annotation)) for own, r in cases if r.annotation]
        annotated = [case for case in annotated if len(case[2].cycles()) >= FEWEST_CYCLES]
        for how, exercised in ("as recorded", None), ("fast", False), ("after exercise", True):
            rng = np.random.default_rng(SEED)
            jobs = [
                (own, samples if exercised is None else remade(samples, reference, rng, exercised), RATE)
                for own, samples, reference in annotated
            ]
            groups[f"{name}, {how}"] = [found.murmur for found in analyse_all(jobs, name)]
    return answers_table("Recordings", groups)


@cache
def taught():
    cases = list(teaching_sounds())
    return [(*case, found) for case, found in zip(cases, analyse_all([(None, path) for path, *_ in cases], "teaching"))]


def teaching(runs):
    groups = defaultdict(list)
    for _, phase, _, found in taught():
        if phase:
            groups[phase].append(found.murmur)
    return results_table("Murmur by the file's name", dict(sorted(groups.items())))


def extra_sounds(runs):
    manikin = [r for r in read_hls_cmds().recordings if r.label in NAMES]
    found_in_manikin = analyse_all([(None, r.path) for r in manikin], "HLS-CMDS")
    adults = analyse_all([(adults_model(runs), r.path) for r in normal_adults()], "normal adults")
    rows = []
    for sound, name in NAMES.items():
        named = [found for _, _, sounds, found in taught() if sound in sounds]
        played = [found for r, found in zip(manikin, found_in_manikin) if r.label == sound]
        counts = [
            f"{sum(found.extra_sounds[sound].answer == 'present' for found in group)} of {len(group)}"
            for group in (named, played)
        ]
        rows.append([name, *counts, len(adults), *shares(found.extra_sounds[sound] for found in adults)])
    header = ["Sound", "found in teaching sounds", "found in HLS-CMDS", "normal adults"]
    return format_table([*header, *ANSWERS], rows)


TABLES = by_rate, remade_hearts, teaching, extra_sounds

if __name__ == "__main__":
    without_adults = heartnet.train(*WITHOUT_ADULTS, below=RUNS, config_dir=Path(__file__).parent)
    trained = {"murmur": train_all([MURMUR])[0], "without adults": without_adults}
    rewrite_tables("results/sick_hearts.md", {table.__name__: table(trained) for table in TABLES})
