"""Tests the quality check on other sounds, on hearts amid other sound, on difficult hearts and at low sample rates.

`python benchmarks/quality_check.py` rewrites the tables in docs/results/quality_check.md. It needs `physionet2016`
with its ECG files, `circor`, `yaseen`, `bmdhs`, `hls_cmds` and `other_sounds` in `$HEARTNET_DATA`.
"""

import logging
import os
from collections import defaultdict
from functools import cache
from pathlib import Path

import numpy as np
import soxr
from common import rewrite_tables

import heartnet
from heartnet.audio.discovery import find_audio
from heartnet.audio.filtering import RATE
from heartnet.core.parallel import map_in_order
from heartnet.core.terminal import format_table
from heartnet.datasets.annotations import read_annotation
from heartnet.datasets.circor import read_circor
from heartnet.datasets.physionet2016 import read_physionet2016
from heartnet.datasets.simulator.hard_hearts import HARD_HEARTS, heart_with
from heartnet.datasets.simulator.heart import SIMULATOR_RATE, record
from heartnet.datasets.simulator.other_sounds import OTHER_SOUNDS, other_sound
from heartnet.datasets.simulator.sick_hearts import SICK_HEARTS
from heartnet.pretrained import held_out_from_segmenter
from heartnet.segmentation.scoring import count_events, f1_score
from heartnet.workflows.segmenter_recipes import NeuralRecipe

DATA = Path(os.environ["HEARTNET_DATA"])
SEED = 12_345  # no training used it
SIMULATED, SECONDS, PER_DATASET = 200, 15, 150

model = cache(heartnet.load)


@cache
def held_out(source):
    recordings = {"PhysioNet": read_physionet2016, "CirCor": read_circor}[source]().recordings
    unseen = held_out_from_segmenter()
    return [r for r in recordings if r.patient in unseen and not r.poor]


@cache
def held_out_sounds():
    """By their subfolder, such as speech."""
    by_kind = defaultdict(list)
    for sound in NeuralRecipe(other_sounds=str(DATA / "other_sounds")).split_other_sounds()[1]:
        by_kind[sound.path.relative_to(DATA / "other_sounds").parts[0]].append(sound.path)
    return by_kind


def share(flags):
    return f"{np.mean(flags):.1%}"


def ecg_leads():
    """The leads that were recorded with training-a's sounds, in which -32768 marks a missing sample."""
    leads, unseen = defaultdict(list), held_out_from_segmenter()
    for recording in read_physionet2016().recordings:
        if (path := recording.path.with_suffix(".dat")).exists():
            lead = np.fromfile(path, "<i2")
            known = np.flatnonzero(lead != -32768)
            name = "ECG, held-out subjects" if recording.patient in unseen else "ECG, the other subjects"
            leads[name].append((np.interp(np.arange(len(lead)), known, lead[known]), RATE))
    return dict(sorted(leads.items()))


def results_given(source):
    """Whether the sound gets a heart rate, a murmur result and a label."""
    logging.getLogger("heartnet").setLevel(logging.ERROR)
    found = heartnet.analyse(*source)
    return found.heart_rate is not None, found.murmur.answer != "unsure", model().predict(*source).label != "unsure"


def no_heart():
    sets = {kind: [(path,) for path in paths] for kind, paths in held_out_sounds().items()}
    sets |= ecg_leads()
    for number, kind in enumerate(OTHER_SOUNDS):
        rng = np.random.default_rng([SEED, number])
        sets[f"{kind}, simulated"] = [(other_sound(SECONDS, RATE, rng, kind), RATE) for _ in range(SIMULATED)]
    results = {kind: np.array(list(map_in_order(results_given, sources, kind))) for kind, sources in sets.items()}
    results["all simulated"] = np.vstack([flags for kind, flags in results.items() if "simulated" in kind])
    rows = [[kind, len(flags), *map(share, flags.T)] for kind, flags in results.items()]
    return format_table(["Sound", "recordings", "given a heart rate", "given a murmur result", "given a label"], rows)


def survives(job):
    """Whether the label, and the number of beats within two, stay as they are without the sound around the heart."""
    path, around, seed = job
    rng = np.random.default_rng(seed)
    heart = heartnet.load_audio(path).raw
    heart = heart / np.abs(heart).max()

    def side():
        if not around:
            return rng.normal(0, 10 ** rng.uniform(-3.5, -1.5), rng.integers(5 * RATE, 30 * RATE))
        sound = heartnet.load_audio(around[rng.integers(len(around))]).raw
        return sound / np.abs(sound).max() * 10 ** rng.uniform(-0.5, 2)

    alone, amid = model().predict(heart, RATE), model().predict(np.r_[side(), heart, side()], RATE)
    return alone.label == amid.label, abs(len(alone.segmentation.cycles()) - len(amid.segmentation.cycles())) <= 2


def takes():
    rng = np.random.default_rng(SEED)
    sets = [[r.path for r in held_out(source)] for source in ("PhysioNet", "CirCor")] + [find_audio(DATA / "bmdhs")]
    hearts = [paths[index] for paths in sets for index in rng.choice(len(paths), PER_DATASET, replace=False)]
    rows = []
    for kind, around in {**held_out_sounds(), "faint hiss": []}.items():
        jobs = [(path, around, [SEED, number]) for number, path in enumerate(hearts)]
        flags = np.array(list(map_in_order(survives, jobs, kind)))
        rows.append([kind, len(flags), share(flags[:, 0]), share(flags[:, 1]), share(flags.all(axis=1))])
    header = ["Sound added before and after", "recordings", "same label", "beat count within two", "both"]
    return format_table(header, rows)


def summary(path):
    logging.getLogger("heartnet").setLevel(logging.ERROR)
    try:
        states = heartnet.segment(path)
    except heartnet.HeartnetError:  # a short clip in which no whole cycle was found
        return False, False
    return states.heart_rate is not None, states.rhythm == "irregular"


def hearts():
    sets = {source: [r.path for r in held_out(source)] for source in ("PhysioNet", "CirCor")}
    folders = {"BMD-HS": "bmdhs", "Yaseen": "yaseen", "HLS-CMDS (a manikin)": "hls_cmds"}
    rows = []
    for name, paths in (sets | {name: find_audio(DATA / folder) for name, folder in folders.items()}).items():
        found, irregular = zip(*map_in_order(summary, paths, name))
        rows.append([name, len(paths), share(found), share(irregular)])
    return format_table(["Dataset", "recordings", "heart sound found", "called irregular"], rows)


def counted(job):
    """Whether a simulated heart's rate is right, not given or wrong, and whether it is called irregular."""
    logging.getLogger("heartnet").setLevel(logging.ERROR)
    traits, seed = job
    rng = np.random.default_rng(seed)
    samples, truth = record(heart_with(traits, rng), SECONDS, rng)
    found = heartnet.segment(samples, SIMULATOR_RATE)
    right = abs((found.heart_rate or 0) / truth.heart_rate - 1) <= 0.1
    return right, found.heart_rate is None, not right and found.heart_rate is not None, found.rhythm == "irregular"


def hard_hearts():
    rows = []
    for number, (kind, traits) in enumerate((HARD_HEARTS | SICK_HEARTS).items()):
        jobs = [(traits, [SEED, number, case]) for case in range(SIMULATED)]
        rows.append([kind, SIMULATED, *map(share, zip(*map_in_order(counted, jobs, kind)))])
    return format_table(
        ["Simulated", "cases", "heart rate within 10%", "no rate", "wrong rate", "called irregular"], rows
    )


def rates():
    errors = defaultdict(list)
    for recording in (r for r in held_out("CirCor") if r.annotation):
        reference, found = read_annotation(recording.annotation), heartnet.segment(recording.path)
        if reference.heart_rate:
            parts = {"the annotated part": found.within(annotated(reference)), "the whole recording": found}
            for name, states in parts.items():
                errors[name].append(abs((states.heart_rate or np.nan) - reference.heart_rate))
    rows = [
        [name, len(values), f"{np.nanmean(values):.2f}", f"{np.nanmedian(values):.2f}", np.isnan(values).sum()]
        for name, values in errors.items()
    ]
    header = ["Heart rate measured in", "recordings", "mean error, bpm", "median error, bpm", "given no rate"]
    return format_table(header, rows)


def annotated(reference):
    """With 60 ms to spare, so that the first and last S1 are in."""
    return np.clip(reference.stretches() + np.array([-0.06, 0.06]), 0, None)


def at_rate(job):
    """The counts of events, and whether a murmur is found, as if the recording had been sampled at `rate`."""
    logging.getLogger("heartnet").setLevel(logging.ERROR)
    recording, rate = job
    findings = heartnet.analyse(soxr.resample(recording.load().raw, RATE, rate), rate)
    return count_events(findings.evidence.segmentation, read_annotation(recording.annotation)), findings.murmur.answer


def low_rates():
    recordings, rows = [r for r in held_out("CirCor") if r.annotation], []
    full = None
    for rate in RATE, 800, 500, 333, 300:
        counts, results = zip(*map_in_order(at_rate, [(r, rate) for r in recordings], f"{rate} Hz"))
        full = full or results
        same = share(np.array(results) == full) if rate >= 800 else "always `unsure`"
        rows.append([f"{rate} Hz", f"{f1_score(np.sum(counts, axis=0)):.3f}", same])
    title = f"Sample rate ({len(recordings)} CirCor recordings)"
    return format_table([title, "segmentation F1", f"same murmur result as at {RATE} Hz"], rows)


if __name__ == "__main__":
    tables = no_heart, takes, hearts, hard_hearts, rates, low_rates
    rewrite_tables("results/quality_check.md", {table.__name__: table() for table in tables})
