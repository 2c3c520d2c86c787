from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from heartnet.cli.inputs import import_plugins, process_inputs, with_extension
from heartnet.core.csv_text import format_csv
from heartnet.core.errors import AudioError
from heartnet.core.files import write_whole
from heartnet.core.terminal import format_table, log
from heartnet.segmentation.api import load_segmenter, segment_checked
from heartnet.segmentation.base import Segmenter


def segment(options: Namespace) -> int:
    """`heartnet segment`, with its parsed `options`."""
    import_plugins(options.plugin)
    rows, failed = [], False
    for result in process_inputs(partial(_segment, load_segmenter(options.method), options), options, "segmenting"):
        failed |= bool(result.error)
        if result.answer:
            rows.append([result.path, *result.answer.values()])
            if not result.answer["usable"].strip("0%"):
                log.warning("%s: no heart sound found", result.path)
    if rows:
        print(format_table(["path", "beats", "bpm", "usable", "confidence", "written"], rows))
    return int(failed)


def _segment(segmenter: Segmenter, options: Namespace, samples: np.ndarray, path: Path, stem: Path) -> dict[str, Any]:
    segmentation = segment_checked(segmenter, samples)
    cycles, confidence, rate = segmentation.cycles(), segmentation.beat_confidence(), segmentation.heart_rate
    written = [with_extension(stem, ".tsv")]
    beside = written[0].exists() and written[0].resolve() == path.with_suffix(".tsv").resolve()
    if beside and not options.overwrite and written[0].read_bytes() != segmentation.as_tsv().encode():
        raise AudioError(
            f"{written[0]} lies beside it and may be its reference annotation; choose another --out, "
            "or pass --overwrite"
        )
    segmentation.save(written[0])
    if options.confidence:
        written.append(with_extension(stem, ".beats.csv"))
        header = ["s1", "systole", "s2", "diastole", "end", "confidence"]
        write_whole(written[-1], format_csv(header, np.column_stack([cycles, confidence]).round(4).tolist()))
    if options.plot:
        from heartnet.evaluation.plots import plot_recording, render

        written.append(with_extension(stem, ".png"))
        write_whole(
            written[-1],
            render(plot_recording(samples, segmentation, path.name + (f": {rate:.0f} bpm" if rate else ""))),
        )
    return {
        "beats": len(cycles),
        "bpm": f"{rate:.0f}" if rate else "",
        "usable": f"{segmentation.usable_share:.0%}",
        "confidence": f"{confidence.mean():.2f}" if len(cycles) and segmentation.confidence is not None else "",
        "written": ", ".join(map(str, written)),
    }
