"""The `analyse` command: the heart rate, murmur and extra sounds for each recording."""

from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any

from heartnet.audio.loading import Audio
from heartnet.cli.inputs import Result, process_inputs, with_extension
from heartnet.cli.printing import NOTICE, print_csv, print_json
from heartnet.core.files import write_whole
from heartnet.core.terminal import format_table, log, printable
from heartnet.findings.api import analyse_preprocessed, load_murmur_model
from heartnet.findings.person import of_one_person
from heartnet.findings.results import DURATION_NAMES
from heartnet.murmurs.description import DESCRIPTION
from heartnet.murmurs.extra_sounds import CAUTION, NAMES
from heartnet.pipeline import Pipeline

_MEASURES = ("heart_rate", "beats", "rhythm", "usable_share")
_TOGETHER = "together"


def analyse(options: Namespace) -> int:
    """Run `heartnet analyse` with the parsed `options`."""
    results = list(
        process_inputs(partial(_analyse, load_murmur_model(options.model), options.plot), options, "analysing")
    )
    files = [_as_dict(result) for result in results]
    failed = [each for each in files if "error" in each]
    person = []
    if options.together and len(failed) < len(files):
        whole = of_one_person([result.output["findings"] for result in results if result.output], len(failed))
        person = [whole.as_dict() | {"files": [each for each in files if "error" not in each]}]
    if options.format == "json":
        print_json(person + failed if person else files)
    elif options.format == "csv":
        durations = [f"{name}_ms" for name in DURATION_NAMES]
        header = ["path", "murmur", *DESCRIPTION, *_MEASURES, *durations, "reason", "advice", "error"]
        header += [column for name in NAMES for column in (name, f"{name}_probability")]
        print_csv(header, map(_csv_row, files + person))
    else:
        _print_table(files, person)
    return int(bool(failed))


def _analyse(pipeline: Pipeline, plot: bool, audio: Audio, path: Path, stem: Path) -> dict[str, Any]:
    findings, drawn = analyse_preprocessed(pipeline, audio, str(path)), {}
    if plot:
        from heartnet.evaluation.findings_plot import plot_findings
        from heartnet.evaluation.plot_style import render

        target = with_extension(stem, ".findings.png")
        write_whole(target, render(plot_findings(audio.samples, findings)))
        drawn = {"plot": str(target)}
    if findings.evidence:
        findings.evidence.rows = None  # they would fill the memory over a large folder
    return {"findings": findings, "drawn": drawn}


def _as_dict(result: Result) -> dict[str, Any]:
    if result.error:
        return {"path": str(result.path), "error": result.error}
    return result.output["findings"].as_dict() | result.output["drawn"]


def _csv_row(found: dict[str, Any]) -> list[object]:
    murmur, durations = found.get("murmur", {}), found.get("durations_ms", {})
    return [
        found["path"] or _TOGETHER,
        *(murmur.get(name) for name in ("answer", *DESCRIPTION)),
        *(found.get(name) for name in _MEASURES),
        *(durations.get(name) for name in DURATION_NAMES),
        murmur.get("reason"),
        " ".join(found.get("advice", [])),
        found.get("error"),
        *(_extra_sound(found, name).get(part) for name in NAMES for part in ("answer", "probability")),
    ]


def _extra_sound(found: dict[str, Any], name: str) -> dict[str, Any]:
    return found.get("extra_sounds", {}).get(name, {})


def _print_table(files: list[dict[str, Any]], person: list[dict[str, Any]]) -> None:
    rows = []
    for found in files + person:
        rows.append(_table_row(found["path"] or _TOGETHER, found))
        stretches = found.get("stretches", []) if found["path"] else []
        if len({stretch["murmur"]["answer"] for stretch in stretches}) > 1:
            rows += [_table_row(f"  {each['start']:.1f}–{each['end']:.1f} s", each) for each in stretches]
    print(format_table(["path", "murmur", *DESCRIPTION, *NAMES.values(), "bpm", "rhythm", "note"], rows))
    advice = [f"{found['path']}: {line}" for found in files for line in found.get("advice", [])]
    for line in person[0]["advice"] if person else advice:
        print(printable(line))
    for found in (each for each in files if "plot" in each):
        log.info("wrote %s", found["plot"])
    log.info("%s No murmur does not mean a healthy heart.", NOTICE)
    if any(_extra_sound(found, name).get("answer") == "present" for found in files for name in NAMES):
        log.info(CAUTION)


def _table_row(name: str, found: dict[str, Any]) -> list[object]:
    murmur = found.get("murmur", {})
    probability, rate = murmur.get("probability"), found.get("heart_rate")
    return [
        name,
        murmur.get("answer", ""),
        "" if probability is None else f"{probability:.2f}",
        *(murmur.get(part) or "" for part in DESCRIPTION[1:]),
        *(_extra_sound(found, sound).get("answer", "") for sound in NAMES),
        f"{rate:.0f}" if rate else "",
        found.get("rhythm") or "",
        found.get("error") or murmur.get("reason", ""),
    ]
