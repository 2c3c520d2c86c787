"""Run `heartnet benchmark` for each of heartnet's methods, ship the results, and paste the tables into the manual."""

import shutil

from common import RUNS, one_core_each, rewrite_tables

import heartnet
from heartnet.core.files import remove
from heartnet.leaderboard.results import STORED
from heartnet.leaderboard.tables import markdown_table
from heartnet.leaderboard.tasks import TASKS

FROZEN = ["openai/whisper-tiny", "microsoft/resnet-50", "facebook/dinov2-small"]
TUNED = "model.name=openai/whisper-tiny model.trainable=2 model.epochs=4 model.presentation.seconds=2.5"
PAPERS = ["elm", "svd_qrcp", "wavelet_mlp", "hierarchical"]
STUDIES = ["circor_patients", "circor_height", "physionet_ecg"]
CLASSIC = [task for task in TASKS if task not in STUDIES]
NARROW = "+model.network.channels=8"
# Each method's overrides and tasks, by its name.
METHODS = {
    **{name.partition("/")[2]: (f"experiment=backbone model.name={name}", CLASSIC) for name in FROZEN},
    "whisper-tiny-tuned": (f"experiment=backbone {TUNED}", ["yaseen"]),
    "cnn": ("experiment=cnn", CLASSIC),
    "dropconnect": ("experiment=dropconnect", [task for task in CLASSIC if task != "bmdhs_lesions"]),
    "murmur": ("experiment=murmur", ["circor_murmur"]),
    "network": (f"experiment=network {NARROW}", STUDIES),
    "patient": (f"experiment=patient {NARROW}", ["circor_patients"]),
    "pooled": ("experiment=pooled", ["physionet"]),
    **{name: (f"experiment={name}", ["physionet", "physionet_source", "yaseen", "bmdhs"]) for name in PAPERS},
}


def benchmarked(name):
    overrides, tasks = METHODS[name]
    outcome = heartnet.benchmark(*overrides.split(), tasks=tasks, name=name, run_dir=RUNS)
    if outcome.skipped:
        raise SystemExit(f"{name}: {outcome.skipped}")
    return outcome


if __name__ == "__main__":
    remove(RUNS / "methods")
    one_core_each(benchmarked, [[name] for name in METHODS])
    remove(STORED)
    shutil.copytree(RUNS / "methods", STORED, ignore=shutil.ignore_patterns(".*"))
    standings = benchmarked("cnn").standings | benchmarked("network").standings
    tables = {task: markdown_table(each) for task, each in standings.items()}
    rewrite_tables("results/leaderboard.md", tables)
