"""The results of a sweep: its settings in rank order, and the nested cross-validation score of choosing among them."""

import json
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from statistics import mean, stdev
from typing import Any

from heartnet.core.outputs import naming_kept, write_output
from heartnet.core.terminal import format_table, printable
from heartnet.core.text import format_csv
from heartnet.evaluation.comparison import choose_within_folds, with_the_same_folds
from heartnet.evaluation.runs import load_run
from heartnet.evaluation.summary import format_score, marked, name_of
from heartnet.experiment.sweep import Job, is_seed, read_jobs

_COLUMNS = ("rank", "overrides", "validation", "test", "run", "error", "leaks")


@dataclass
class Spread:
    """The `mean` of a score over seeds, and its standard `deviation`. Each is None where there are too few."""

    mean: float | None
    deviation: float | None

    @classmethod
    def of(cls, scores: Iterable[float | None]) -> "Spread":
        defined = [score for score in scores if score is not None]
        return cls(mean(defined) if defined else None, stdev(defined) if len(defined) > 1 else None)

    def __str__(self) -> str:
        return format_score(self.mean) + ("" if self.deviation is None else f" ± {self.deviation:.3f}")


@dataclass
class Setting:
    """The finished `jobs` that have the same `overrides` apart from their seeds."""

    overrides: str
    jobs: list[Job]

    @property
    def validation(self) -> Spread:
        return Spread.of(job.validation for job in self.jobs)

    @property
    def test(self) -> Spread:
        return Spread.of((job.test or {}).get("value") for job in self.jobs)

    @property
    def leaks(self) -> bool:
        return any(job.leaks for job in self.jobs)


def finish_sweep(folder: Path) -> tuple[str, int]:
    """Write sweep.csv and sweep.json in `folder`. Returns what to print, and the number of jobs that failed."""
    jobs = read_jobs(folder)
    if not jobs:
        return "", 0
    common, failed = _shared_overrides(jobs), [job for job in jobs if job.error]
    settings = _ranked_settings([job for job in jobs if not job.error], common)
    ranked: list[tuple[int | str, Job]] = [(rank, job) for rank, each in enumerate(settings, 1) for job in each.jobs]
    rows = []
    for rank, job in ranked + [("", job) for job in failed]:
        scores = job.validation, (job.test or {}).get("value")
        rows.append([rank, _without(job.overrides, common), *scores, job.folder, job.error, job.leaks])
    # An earlier call's job, in a stored study, may have had its run deleted since.
    scored = [job for job in jobs if job.validation is not None and (folder / job.folder / "metrics.json").exists()]
    results = _nested_results(folder, scored, common)
    described = {"nested": results, "settings": [_as_json(each) for each in settings]}
    overwrite = any(word.lower() == "overwrite=true" for word in common)
    for name, text in ("sweep.csv", format_csv(_COLUMNS, rows)), ("sweep.json", json.dumps(described, indent=1) + "\n"):
        with naming_kept():
            write_output(folder / name, text, "results of a sweep", overwrite)
    failures = [printable(f"Failed: {_without(job.overrides, common)}: {job.error}") for job in failed]
    ranking = "Ranked by inner validation. " if len(settings) > 1 else ""
    where = printable(f"{ranking}The runs, sweep.csv and sweep.json are in {folder}")
    return "\n\n".join([*_tables(settings, common), *failures, *_described(results, len(settings)), where]), len(failed)


def _ranked_settings(jobs: Sequence[Job], common: set[str]) -> list[Setting]:
    repeats = defaultdict(list)
    for job in jobs:
        repeats[_without([word for word in job.overrides if not is_seed(word)], common)].append(job)
    settings = [Setting(overrides, own) for overrides, own in repeats.items()]
    return sorted(settings, key=lambda setting: (setting.validation.mean is None, -(setting.validation.mean or 0)))


def _as_json(setting: Setting) -> dict[str, Any]:
    scores = {"validation": asdict(setting.validation), "test": asdict(setting.test), "leaks": setting.leaks}
    return {"overrides": setting.overrides, **scores, "runs": [job.folder for job in setting.jobs]}


def _tables(settings: Sequence[Setting], common: set[str]) -> list[str]:
    """A table of the jobs and, if seeds repeat any setting, their means."""
    header = ["rank", "overrides", "inner validation", "test [95% interval]", "run"]
    rows = []
    for rank, setting in enumerate(settings, 1):
        for job in setting.jobs:
            scores = format_score(job.validation), marked(format_score(job.test), job.leaks)
            rows.append([rank, _without(job.overrides, common), *scores, job.folder])
    if len(rows) == len(settings):
        return [format_table(header, rows)] if rows else []
    unranked = format_table([header[1], *header[3:]], [[row[1], *row[3:]] for row in rows])
    if len(settings) == 1:
        spread = marked(settings[0].test, settings[0].leaks)
        return [unranked, f"Test score over {len(rows)} seeds, mean ± standard deviation: {spread}"]
    means = [
        [rank, each.overrides, len(each.jobs), each.validation, marked(each.test, each.leaks)]
        for rank, each in enumerate(settings, 1)
    ]
    return [unranked, format_table([*header[:2], "seeds", "inner validation, mean ± SD", "test, mean ± SD"], means)]


def _nested_results(folder: Path, jobs: Sequence[Job], common: set[str]) -> list[dict[str, Any]]:
    """The nested score of each group of jobs that share their folds and their seeds."""
    runs, results = [load_run(folder / job.folder) for job in jobs], []
    seeds = [" ".join(sorted(filter(is_seed, job.overrides))) for job in jobs]  # no fold may choose its luckiest seed
    for group in (group for group in with_the_same_folds(runs, seeds) if len(group) > 1):
        nested, chosen = choose_within_folds([runs[index] for index in group])
        rivals, main = [jobs[index] for index in group], nested.metrics["headline"]
        shared = _shared_overrides(rivals)
        results.append(
            {
                "overrides": " ".join(word for word in rivals[0].overrides if word in shared - common),
                "jobs": len(rivals),
                "headline": main,
                "score": nested.metrics["pooled"][main],
                "mean_of_sources": nested.metrics["mean_of_sources"][main],
                "leaks": nested.leaks,
                "chosen": [_without(rivals[index].overrides, shared) for index in chosen],
            }
        )
    return results


def _described(results: Sequence[dict[str, Any]], settings: int) -> list[str]:
    if not results:
        no_choice = "No two jobs share folds and inner validation parts, so a choice among them has no nested score."
        return [no_choice] if settings > 1 else []
    lines = [
        printable(
            f"Result of the sweep{result['overrides'] and ' with ' + result['overrides']}: "
            f"nested {name_of(result['headline'])} {marked(format_score(result['score']), result['leaks'])}, "
            f"each fold choosing among {result['jobs']} jobs"
        )
        for result in results
    ]
    if len(results) > 1 and all(is_seed(word) for result in results for word in result["overrides"].split()):
        spread = marked(Spread.of(each["score"]["value"] for each in results), any(each["leaks"] for each in results))
        lines.append(f"Nested score over {len(results)} seeds, mean ± standard deviation: {spread}")
    advice = "Report that. The first setting's own test score runs high, since its rank rests on the same subjects."
    return ["\n".join([*lines, advice])]


def _shared_overrides(jobs: Sequence[Job]) -> set[str]:
    return set.intersection(*(set(job.overrides) for job in jobs))


def _without(overrides: Sequence[str], shared: set[str]) -> str:
    return " ".join(word for word in overrides if word not in shared)
