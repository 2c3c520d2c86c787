"""Helpers for building the tables of every paper."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from omegaconf import OmegaConf

from heartnet.core.terminal import format_table
from heartnet.evaluation.comparison import paired_difference, verdict
from heartnet.evaluation.runs import Run
from heartnet.evaluation.summary import format_score, name_of

Train = Callable[..., Run]  # runs the paper's experiment with further overrides
Sections = dict[str, str]  # heading -> text


def percent(value: float | None) -> str:
    """Format the fraction `value` in per cent."""
    return "n/a" if value is None else f"{100 * value:.1f}"


def pooled(run: Run) -> str:
    """A `run`'s headline score, with its interval."""
    return format_score(run.metrics["pooled"][run.metrics["headline"]])


def setting_of(run: Run, key: str) -> Any:
    """The value of `key` in a `run`'s config, or None."""
    return OmegaConf.select(OmegaConf.load(run.folder / "config.yaml"), key)


def recall_table(runs: Mapping[str, Run]) -> str:
    """Per cent correct by class, with a column per run."""
    first = next(iter(runs.values()))
    rows = [
        [name, scores["cases"], *(percent(run.metrics["per_class"][name]["recall"]["value"]) for run in runs.values())]
        for name, scores in first.metrics["per_class"].items()
    ]
    accuracies = (percent(run.metrics["pooled"]["accuracy"]["value"]) for run in runs.values())
    return format_table(["class", "cases", *runs], [*rows, ["all", first.metrics["counts"]["cases"], *accuracies]])


def claim_table(comparisons: Sequence[tuple[str, Run, Run]]) -> str:
    """A table of paired differences. Each of the `comparisons` is a row's label and the two runs to compare."""
    rows = []
    for question, first, second in comparisons:
        difference = paired_difference(first, second)
        rows.append(
            [question, pooled(first), pooled(second), format_score(difference, signed=True), verdict(difference)]
        )
    return format_table(
        [name_of(comparisons[0][1].metrics["headline"]), "first", "second", "paired difference", "first is"], rows
    )
