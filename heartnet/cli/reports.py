"""Writes the pages of `analyse --report`. Only that option imports this module, since matplotlib is slow to load."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from heartnet.cli.results import Result
from heartnet.core.files import file_stem
from heartnet.core.terminal import log
from heartnet.evaluation.patient_report import model_version, patient_report
from heartnet.findings.results import Findings
from heartnet.models.pipeline import Pipeline


class Reports:
    """The pages of one command with this `pipeline` and these `options`. Each method returns its page's JSON field."""

    def __init__(self, pipeline: Pipeline, options: Namespace) -> None:
        self.options, self.model = options, model_version(pipeline, options.model)

    def of_recording(self, result: Result) -> dict[str, str]:
        return self._write(result.source.stem, result.source.path.name, result.output["findings"], [result])

    def of_person(self, results: list[Result], findings: Findings) -> dict[str, str]:
        subjects, first = {each.source.subject for each in results}, self.options.paths[0]
        name = first.resolve().name if first.is_dir() else first.stem
        if len(subjects) == 1:
            name = subjects.pop() or name
        return self._write(self.options.out / file_stem(name), name, findings, results)

    def _write(self, stem: Path, name: str, findings: Findings, results: list[Result]) -> dict[str, str]:
        read = [each for each in results if each.output]
        telling = [each for each in read if each.output["findings"].beats] or read  # silence is the same for everybody
        page = Result(replace(results[0].source, stem=stem), about=[one for each in telling for one in each.about])
        html = patient_report(name, findings, [each.output["panel"] for each in read], self.model)
        written = page.write(".report.html", html, "report", self.options.overwrite)
        for reason in page.kept:
            log.error("%s", reason)
        results[0].kept += page.kept
        return written
