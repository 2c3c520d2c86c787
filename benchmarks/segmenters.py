"""The segmenters beside BioSPPy, on the fifth of the subjects that no segmenter was fitted on.

One core, file reading included.
"""

import time
import warnings
from collections import defaultdict

import numpy as np
import soundfile
from biosppy.signals.pcg import pcg
from threadpoolctl import threadpool_limits

import heartnet
from heartnet.core.terminal import format_table
from heartnet.datasets.annotations import read_annotation
from heartnet.datasets.circor import read_circor
from heartnet.datasets.physionet2016 import read_physionet2016
from heartnet.pretrained import held_out_from_segmenter
from heartnet.segmentation.scoring import count_events, f1_score
from heartnet.segmentation.shannon import ShannonSegmenter

BIOSPPY_EVERY = 6  # it is too slow for more


def biosppy(path):
    """Its S1 and S2 peaks as events. A recording on which it raises misses all of its events."""
    samples, rate = soundfile.read(path)
    try:
        with warnings.catch_warnings(action="ignore"):
            found = pcg(samples, rate, show=False)
        times, sounds = np.array(found["peaks"]) / rate, np.array(found["heart_sounds"])
    except Exception:
        times = sounds = np.zeros(0)
    return heartnet.Segmentation(np.column_stack([times, times, np.select([sounds == 1, sounds == 2], [1, 3])]))


def trial(segment, recordings):
    counts, spent = defaultdict(int), []
    segment(recordings[0].path)
    for recording in recordings:
        started = time.perf_counter()
        found = segment(recording.path)
        spent.append(time.perf_counter() - started)
        events = count_events(found, read_annotation(recording.annotation))
        for key in {recording.source, "circor" if recording.source == "circor" else "physionet"}:
            counts[key] = counts[key] + events
    return counts, np.array(spent)


def segmenter_table():
    recordings = read_physionet2016().recordings + read_circor().recordings
    unseen = held_out_from_segmenter()
    held_out = [r for r in recordings if r.patient in unseen and r.annotation]
    lengths = np.array([soundfile.info(r.path).duration for r in held_out])
    with threadpool_limits(1):
        results = {
            f"`{m}`": trial(lambda path, m=m: heartnet.segment(path, method=m), held_out)
            for m in ("neural", "hsmm", "shannon")
        }
        by_intervals = ShannonSegmenter(rule="intervals")
        results["… `rule=intervals`"] = trial(
            lambda path: by_intervals.segment(heartnet.load_audio(path).samples), held_out
        )
        baseline = results[f"BioSPPy `pcg`, every {BIOSPPY_EVERY}th file"] = trial(biosppy, held_out[::BIOSPPY_EVERY])
    sources = [f"training-{letter}" for letter in "abcdef"]
    rows = []
    for name, (counts, spent) in results.items():
        step = 1 if spent is baseline[1] else BIOSPPY_EVERY
        speed, ratio = lengths[:: BIOSPPY_EVERY // step].sum() / spent.sum(), baseline[1].sum() / spent[::step].sum()
        scores = [f"{f1_score(counts[key]):.3f}" if key in counts else "" for key in ["physionet", *sources, "circor"]]
        rows.append([name, *scores, f"{speed:,.0f}×", f"{ratio:.0f}×"])
    return format_table(["F1 at 60 ms", "PhysioNet", *"abcdef", "CirCor", "real time", "BioSPPy's speed"], rows)


if __name__ == "__main__":
    print(segmenter_table())
