"""The `analyse` command: the heart rate, murmur and extra sounds for each recording, or for each person."""

from argparse import Namespace
from dataclasses import replace
from functools import partial
from typing import Any

from heartnet.audio.loading import Audio
from heartnet.cli.people import Answers, by_person, inputs_by_person, person_object
from heartnet.cli.printing import NOTICE, as_csv, emit, format_of
from heartnet.cli.results import Result, apply_to_inputs
from heartnet.core.terminal import format_table, log, printable
from heartnet.findings.api import findings_of, load_murmur_model
from heartnet.findings.person import of_one_person
from heartnet.findings.table import COLUMNS, cells_of, extra_sound
from heartnet.models.prediction import PipelineResult
from heartnet.murmurs.description import DESCRIPTION
from heartnet.murmurs.extra_sounds import CAUTION, NAMES


def analyse(options: Namespace) -> int:
    """Run `heartnet analyse` with the parsed `options`."""
    pipeline, inputs = load_murmur_model(options.model), inputs_by_person(options)
    results = apply_to_inputs(pipeline, partial(_analyse, options), inputs, "analysing")
    answers, report, kept = Answers(options, [], []), None, False
    if options.report:
        from heartnet.cli.reports import Reports

        report = Reports(pipeline, options)
    for own, joint in by_person(results, options):
        files, found = list(map(_as_dict, own)), [each.output["findings"] for each in own if each.output]
        answers.files += files
        if joint:
            whole = of_one_person(found, [(str(each.source.path), each.error) for each in own if each.error])
            answers.people.append(person_object(replace(whole, files=[]).as_dict(), files, options))
            answers.people[-1] |= report.of_person(own, whole) if report else {}
        elif report and found:
            files[0] |= report.of_recording(own[0])
        kept |= any(each.kept for each in own)
    formats = {"json": Answers.as_json, "csv": _as_csv, "table": _as_table}
    kept |= not emit(formats[format_of(options)](answers), options, "results of analyse")
    _log_notices(answers)
    return int(bool(answers.failed or kept))


def _analyse(options: Namespace, result: PipelineResult, own: Result, audio: Audio) -> dict[str, Any]:
    findings = replace(findings_of(result, audio, str(own.source.path)), location=own.source.location or None)
    output: dict[str, Any] = {"findings": findings, "drawn": {}}
    if options.plot:
        from heartnet.evaluation.findings_plot import plot_findings
        from heartnet.evaluation.plot_style import render

        plot = render(plot_findings(audio.samples, findings))
        output["drawn"] = own.write(".findings.png", plot, "plot", options.overwrite)
    if options.report:
        from heartnet.evaluation.patient_report import panel_of

        output["panel"] = panel_of(audio.samples, findings, audio.warnings)
    if findings.evidence:
        findings.evidence.rows = None  # they would fill the memory over a large folder
    return output


def _as_dict(result: Result) -> dict[str, Any]:
    if result.error:
        return result.identity
    return result.identity | result.output["findings"].as_dict() | result.output["drawn"]


def _as_csv(answers: Answers) -> str:
    key, further = answers.key, answers.further_columns
    rows = ([row[key], *cells_of(row), *map(row.get, further)] for row in answers.rows)
    return as_csv([key, *COLUMNS, *further], rows, answers.rows)


def _as_table(answers: Answers) -> str:
    rows, further = [], answers.further_columns
    for found in answers.rows:
        rows.append([found[answers.key], *(found.get(name, "") for name in further), *_table_cells(found)])
        stretches = [] if "files" in found else found.get("stretches", [])
        for each in stretches if len({stretch["murmur"]["answer"] for stretch in stretches}) > 1 else ():
            rows.append([f"  {each['start']:.1f}–{each['end']:.1f} s", *[""] * len(further), *_table_cells(each)])
    header = [answers.key, *further, "murmur", *DESCRIPTION, *NAMES.values(), "bpm", "rhythm", "note"]
    advice = [line for person in answers.people for line in person["advice"]]
    if not answers.people:
        advice = [f"{found['path']}: {line}" for found in answers.files for line in found.get("advice", [])]
    return "\n".join([format_table(header, rows), *map(printable, advice), ""])


def _log_notices(answers: Answers) -> None:
    if format_of(answers.options) != "table":
        return
    for found in answers.files + answers.people:
        for written in filter(None, map(found.get, ("plot", "report"))):
            log.info("wrote %s", written)
    log.info("%s No murmur does not mean a healthy heart.", NOTICE)
    if any(extra_sound(found, name).get("answer") == "present" for found in answers.files for name in NAMES):
        log.info(CAUTION)


def _table_cells(found: dict[str, Any]) -> list[object]:
    murmur = found.get("murmur", {})
    probability, rate = murmur.get("probability"), found.get("heart_rate")
    return [
        murmur.get("answer", ""),
        "" if probability is None else f"{probability:.2f}",
        *(murmur.get(part) or "" for part in DESCRIPTION[1:]),
        *(extra_sound(found, sound).get("answer", "") for sound in NAMES),
        f"{rate:.0f}" if rate else "",
        found.get("rhythm") or "",
        "; ".join(filter(None, [murmur.get("reason"), found.get("error")])),
    ]
