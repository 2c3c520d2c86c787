"""The commands that are one call to the Python API."""

import os
import shlex
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

import heartnet
from heartnet.core.errors import UsageError
from heartnet.core.terminal import format_table, log, printable

if TYPE_CHECKING:
    from heartnet.evaluation.runs import Run


def show_run(run: "Run") -> int:
    """Print a `run`'s warnings and scores, and return the exit status."""
    from heartnet.evaluation.summary import format_summary

    for warning in run.metrics["warnings"]:
        log.warning("%s", warning)
    print(format_summary(run))
    return int(run.metrics["counts"]["unreadable"] > 0)


def evaluate(options: Namespace) -> int:
    """Run `heartnet evaluate` with the parsed `options`."""
    given = {name: getattr(options, name) for name in ("model", "sensitivity", "config_dir", "device")}
    return show_run(heartnet.evaluate(*options.overrides, **given))


def benchmark(options: Namespace) -> int:
    """Run `heartnet benchmark` with the parsed `options`."""
    tasks = [task.strip() for listed in options.tasks for task in listed.split(",")]
    overrides = ["fold=all"] * options.multirun + options.overrides
    outcome = heartnet.benchmark(*overrides, tasks=tasks, name=options.name, config_dir=options.config_dir)
    print(outcome, end="\n\n")
    print(printable(f"The tables are in {', '.join(map(str, outcome.paths))}"))
    return int(bool(outcome.failed))


def ensemble(options: Namespace) -> int:
    """Run `heartnet ensemble` with the parsed `options`."""
    return show_run(heartnet.ensemble(options.paths, options.out, options.method, options.size, options.overwrite))


def check(options: Namespace) -> int:
    """Run `heartnet check` with the parsed `options`."""
    from heartnet.experiment.building import build_dataset, build_settings
    from heartnet.experiment.config import as_overrides, compose, composing, merged
    from heartnet.features.waveforms import Windows
    from heartnet.workflows.audit import audit

    words = [each for word in options.overrides for each in _as_data_keys(word)]
    with composing(options.config_dir) as search_path:
        config = compose([*merged(as_overrides(words, {})), *search_path])
        settings = build_settings(config)
        features = Windows(signals=settings.signals, metadata=settings.metadata or None)
        result = audit(build_dataset(config, [features]), settings.channel, features.inputs)
    print(result.text)
    return int(result.unreadable > 0)


def _as_data_keys(word: str) -> list[str]:
    """The overrides that read the manifest or folder that `word` names. An override is returned as it is."""
    from heartnet.datasets.manifest_search import has_only_recordings, manifest_of

    path = Path(word).expanduser()
    if not os.path.exists(path):  # noqa: PTH110 - pathlib raises on an over-long name
        if "=" not in word and not word.startswith("~"):
            raise UsageError(f"{word} does not exist; give a manifest, a folder, or overrides such as data=circor")
        return [word]
    table = manifest_of(path) if path.is_dir() else path
    keys = ["data=manifest", f"data.root={table}"] if table else ["data=folder", f"data.root={path}"]
    log.info("reading it as %s", shlex.join(keys))
    return keys + ["data.unlabelled=unlabelled"] * (table is None or has_only_recordings(table))


def report(options: Namespace) -> None:
    """Run `heartnet report` with the parsed `options`."""
    if len(options.paths) > 1:
        comparison, out = heartnet.compare(options.paths), options.out or Path("comparison.html")
        comparison.save(out, options.overwrite)
        print(comparison)
    else:
        from heartnet.core.outputs import in_older_run
        from heartnet.evaluation.report import FIRST_SEGMENTER, write_report
        from heartnet.segmentation.api import load_segmenter

        run = heartnet.load_run(options.paths[0])
        out = options.out or run.folder / "report.html"
        segmenter = load_segmenter(
            run.folder / FIRST_SEGMENTER if (run.folder / FIRST_SEGMENTER).is_dir() else "neural"
        )
        write_report(run, segmenter, out, options.overwrite or (not options.out and in_older_run(out)))
        show_run(run)
    log.info("wrote %s", out)


def reproduce(options: Namespace) -> None:
    """Run `heartnet reproduce` with the parsed `options`."""
    from heartnet.experiment.reproduce.study import reproduce_paper

    paper, *overrides = options.overrides or [""]
    print(reproduce_paper(paper.removeprefix("experiment="), overrides, options.config_dir))


def fit_segmenter(options: Namespace) -> None:
    """Run `heartnet fit-segmenter` with the parsed `options`."""
    from heartnet.experiment.fit_segmenter import fit_segmenter

    scores = fit_segmenter(*options.overrides, config_dir=options.config_dir)
    if scores is not None:
        print(
            format_table(
                ["source", "F1 at 60 ms, held-out subjects"], ([source, f"{f1:.4f}"] for source, f1 in scores.items())
            )
        )


def download(options: Namespace) -> None:
    """Run `heartnet download` with the parsed `options`."""
    from heartnet.datasets.download import SETS, download

    folder = download(options.name, options.out, options.url, options.retries, options.overwrite)
    print(
        printable(f"{options.name} is in {folder}"),
        f"Terms: {SETS[options.name].terms}",
        f"Cite: {SETS[options.name].citation}",
        sep="\n",
    )


def cache(options: Namespace) -> int:
    """Run `heartnet cache` with the parsed `options`."""
    from heartnet.core.cache import cache_sizes, clear_cache
    from heartnet.core.files import cache_folder

    folder = options.dir.expanduser() if options.dir else cache_folder()
    if options.dir and not folder.is_dir():
        raise UsageError(f"--dir {folder}: no such folder")
    sizes = cache_sizes(folder)
    if sizes:
        rows = [[kind, count, f"{size / 1e6:,.1f} MB"] for kind, (count, size) in sizes.items()]
        print(format_table(["kind", "entries", "size"], rows), end="\n\n")
    total = f"{sum(size for _, size in sizes.values()) / 1e6:,.1f} MB"
    if not options.clear:
        print(printable(f"The cache in {folder} " + (f"holds {total}; --clear deletes it" if sizes else "is empty")))
        return 0
    clear_cache(folder)
    if cache_sizes(folder):
        log.error("%s: some entries could not be deleted, or a running job has written new ones", folder)
        return 1
    print(printable(f"Cleared {total} from {folder}"))
    return 0


def simulate(options: Namespace) -> None:
    """Run `heartnet simulate` with the parsed `options`."""
    given = {name: getattr(options, name) for name in ("out", "preset", "subjects", "seconds", "seed", "overwrite")}
    manifest = heartnet.simulate(**given)
    print(
        printable(
            f"Simulated recordings are in {options.out}. Train on them with: "
            f"heartnet train data=manifest data.root={manifest}"
        )
    )
