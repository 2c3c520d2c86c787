"""The `segment` command: the cardiac states of each recording, written to files."""

from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from heartnet.audio.loading import Audio
from heartnet.cli.inputs import inputs_of
from heartnet.cli.results import Result, logged, outcome
from heartnet.core.parallel import map_in_order
from heartnet.core.terminal import format_table, log
from heartnet.core.text import format_csv
from heartnet.segmentation.api import load_segmenter, segment_preprocessed
from heartnet.segmentation.base import Segmenter
from heartnet.segmentation.evidence import with_evidence
from heartnet.segmentation.states import FOUND_STATES, Segmentation

_COLUMNS = ("beats", "bpm", "usable", "confidence", "rhythm", "written")
_WARNED_SHARE = 0.1  # of the beats


def segment(options: Namespace) -> int:
    """Run `heartnet segment` with the parsed `options`."""
    rows, failed = [], False
    work = partial(_segment, load_segmenter(options.method), options)
    for result in logged(map_in_order(partial(outcome, work), inputs_of(options), "segmenting")):
        failed |= bool(result.error or result.kept)
        if result.output:
            rows.append([result.source.path, *(result.output[column] for column in _COLUMNS)])
            if result.output["warning"]:
                log.warning("%s: %s", result.source.path, result.output["warning"])
    if rows:
        print(format_table(["path", *_COLUMNS], rows))
    return int(failed)


def _segment(segmenter: Segmenter, options: Namespace, own: Result, audio: Audio) -> dict[str, Any]:
    samples, write = audio.samples, partial(own.write, overwrite=options.overwrite)
    segmentation = segment_preprocessed(segmenter, samples)
    cycles, confidence, rate = segmentation.cycles(), segmentation.beat_confidence(), segmentation.heart_rate
    written = write(".tsv", segmentation.as_tsv(), FOUND_STATES)
    if options.confidence:
        header = ["s1", "systole", "s2", "diastole", "end", "confidence"]
        table = format_csv(header, np.column_stack([cycles, confidence]).round(4).tolist())
        written |= write(".beats.csv", table, "beats")
    if options.plot:
        from heartnet.evaluation.plots import plot_recording, render

        figure = plot_recording(samples, segmentation, _title(own.source.path, segmentation))
        written |= write(".png", render(figure), "plot")
    return {
        "beats": len(cycles),
        "bpm": f"{rate:.0f}" if rate else "",
        "usable": f"{segmentation.usable_share:.0%}",
        "confidence": f"{confidence.mean():.2f}" if len(cycles) and segmentation.confidence is not None else "",
        "rhythm": segmentation.rhythm or "",
        "written": ", ".join(written.values()),
        "warning": segmentation.reason if segmenter.detects_heart else _no_heart_warning(samples, segmentation),
    }


def _title(path: Path, found: Segmentation) -> str:
    if found.heart_rate is None:
        return f"{path.name}: {found.reason}" if found.reason else path.name
    return f"{path.name}: {found.heart_rate:.0f} bpm" + (f", {found.rhythm}" if found.rhythm else "")


def _no_heart_warning(samples: np.ndarray, found: Segmentation) -> str:
    """Warn if a segmenter that finds beats in any sound put them where the neural one detects no heart sound."""
    detected = with_evidence(samples, load_segmenter("neural").segment(samples))
    middles = found.cycles().mean(axis=1)
    if detected.reason:
        return detected.reason + ("; this method finds beats in any sound, so disregard them" if len(middles) else "")
    outside = np.count_nonzero(detected.states_at(middles) == 0)
    if outside <= _WARNED_SHARE * len(middles):
        return ""
    return f"{outside} of the {len(middles)} beats lie where no heart sound is detected; --method neural omits them"
