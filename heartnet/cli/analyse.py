"""The `analyse` command: the heart rate, murmur and extra sounds for each recording, or for each person."""

from argparse import Namespace
from dataclasses import replace
from functools import partial
from typing import Any

from heartnet.audio.loading import Audio
from heartnet.cli import NOTICE
from heartnet.cli.people import results_by_person
from heartnet.cli.printing import Answers
from heartnet.cli.results import Result
from heartnet.core.files import file_stem
from heartnet.core.terminal import format_table, log, printable
from heartnet.findings.api import findings_of, load_murmur_model
from heartnet.findings.person import of_one_person
from heartnet.findings.results import Findings
from heartnet.findings.table import COLUMNS, cells_of, extra_sound
from heartnet.models.prediction import PipelineResult
from heartnet.murmurs.description import DESCRIPTION
from heartnet.murmurs.extra_sounds import CAUTION, NAMES


def analyse(options: Namespace) -> int:
    """Run `heartnet analyse` with the parsed `options`."""
    pipeline, answers, model = load_murmur_model(options.model), Answers(options), ""
    groups = results_by_person(pipeline, partial(_analyse, options), options, "analysing")
    if options.report:
        from heartnet.evaluation.patient_report import model_version  # matplotlib is slow to load

        model = model_version(pipeline, options.model)
    for own, joint in groups:
        found = [each.output["findings"] for each in own if each.output]
        unreadable = [(str(each.source.path), each.error) for each in own if each.error]
        whole = of_one_person(found, unreadable) if joint else None
        written = _report(own, whole, model, options) if options.report and (whole or found) else {}
        answers.add(own, replace(whole, files=[]).as_dict() if whole else None, written)
    formats = {"json": Answers.as_json, "csv": lambda each: each.as_csv(COLUMNS, cells_of), "table": _as_table}
    answers.emit(formats[answers.format](answers), "results of analyse")
    if answers.format == "table":
        _log_notices(answers)
    return answers.status


def _analyse(options: Namespace, result: PipelineResult, own: Result, audio: Audio) -> dict[str, Any]:
    findings = replace(findings_of(result, audio, str(own.source.path)), location=own.source.location or None)
    output: dict[str, Any] = {"findings": findings, "fields": findings.as_dict()}
    if options.plot:
        from heartnet.evaluation.findings_plot import plot_findings
        from heartnet.evaluation.plot_style import render

        plot = render(plot_findings(audio.samples, findings))
        output["fields"] |= own.write(".findings.png", plot, "plot", options.overwrite)
    if options.report:
        from heartnet.evaluation.patient_report import panel_of

        output["panel"] = panel_of(audio.samples, findings, audio.warnings)
    if findings.evidence:
        findings.evidence.rows = None  # they would fill the memory over a large folder
    return output


def _report(results: list[Result], whole: Findings | None, model: str, options: Namespace) -> dict[str, str]:
    """Write the page of a person whose findings are `whole`, or else of one recording. Returns its JSON field."""
    from heartnet.evaluation.patient_report import patient_report

    source, read = results[0].source, [each for each in results if each.output]
    name = source.path.name
    if whole:
        subjects, first = {each.source.subject for each in results}, options.paths[0]
        name = first.resolve().name if first.is_dir() else first.stem
        if len(subjects) == 1:
            name = subjects.pop() or name
        source = replace(source, stem=options.out / file_stem(name))
    telling = [each for each in read if each.output["findings"].beats] or read  # silence is the same for everybody
    page = Result(source, about=[one for each in telling for one in each.about])
    html = patient_report(name, whole or read[0].output["findings"], [each.output["panel"] for each in read], model)
    written = page.write(".report.html", html, "report", options.overwrite)
    for reason in page.kept:
        log.error("%s", reason)
    results[0].kept += page.kept
    return written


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
