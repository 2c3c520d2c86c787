"""Run the experiments that a paper's tables need, and write the tables."""

from collections.abc import Sequence
from pathlib import Path

from heartnet.core.errors import UsageError, unknown_choice
from heartnet.core.files import PathLike
from heartnet.core.outputs import naming_kept, write_output
from heartnet.core.terminal import printable
from heartnet.evaluation.runs import Run
from heartnet.evaluation.summary import describe_run, marked
from heartnet.experiment.api import train
from heartnet.experiment.config import key_of, merged
from heartnet.experiment.reproduce import dropconnect, elm, hierarchical, svd_qrcp, wavelet_mlp
from heartnet.experiment.training import RUNS

PAPERS = {
    module.__name__.rpartition(".")[2]: module.tables
    for module in (dropconnect, svd_qrcp, wavelet_mlp, elm, hierarchical)
}


def reproduce_paper(paper: str, overrides: Sequence[str], config_dir: PathLike | None = None) -> str:
    """Reproduce a `paper`, write its tables to `tables.md` in the run directory, and return the text to print.

    The default is the paper's protocol, on simulated recordings of its classes.
    Overrides of the model apply only to the runs that use the paper's own model.
    """
    if paper not in PAPERS:
        raise unknown_choice("paper", paper, PAPERS)
    given = {key_of(override): override.partition("=")[2] for override in overrides}
    if "fold" in given:
        raise UsageError("reproduce runs every fold itself; leave out fold")
    folder = Path(given.get("run_dir", RUNS / f"reproduce-{paper}-{given.get('data', 'synthetic')}"))
    simulated = given.get("data", "synthetic") == "synthetic" and paper != "dropconnect"
    defaults = [f"experiment={paper}", "split=paper", "final_model=false", *[f"data.preset={paper}"] * simulated]
    runs: list[Run] = []

    def run(*variant: str) -> Run:
        replaced = tuple(f"{key_of(override)}." for override in variant)
        own = [word for word in overrides if key_of(word) != "run_dir" and not key_of(word).startswith(replaced)]
        groups = [word for word in variant if "." not in key_of(word)]
        runs.append(train(*merged(defaults, variant, own, groups), config_dir=config_dir, below=folder))
        return runs[-1]

    sections = PAPERS[paper](run)
    warnings = dict.fromkeys(f"Warning: {warning}." for each in runs for warning in each.metrics["warnings"])
    leaks = any(each.leaks for each in runs)
    opening = map(printable, [f"# {paper}", describe_run(runs[0].metrics), *warnings])
    text = "\n\n".join([*opening, *(f"## {marked(heading, leaks)}\n\n{body}" for heading, body in sections.items())])
    with naming_kept():
        write_output(
            folder / "tables.md", text + "\n", "tables of a paper", given.get("overwrite", "").lower() == "true"
        )
    return f"{text}\n\nThese tables, and each run with its plots, are in {printable(folder)}"
