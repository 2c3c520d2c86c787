"""Did a change alter any prediction, or cost time or memory? `python benchmarks/against.py COMMIT [CASE ...]`

Each case runs as a command on simulated data, by turns at COMMIT and in the working tree. Give it an idle machine.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import HEARTNET, ROOT, measure

import heartnet
from heartnet.core.terminal import format_table

SMALL = "train data.subjects=8 data.seconds=5 split.folds=2"
BRIEF = "model.epochs=3 model.steps=20"
BACKBONE = f"model.name={ROOT.resolve() / 'tests/fixtures/backbone/tiny'} model.presentation.seconds=2"
MURMUR = f"{BRIEF} model.simulated=20 model.stem_layers=[1,0]"
CASES = {
    "analyse": "analyse sounds/normal/sim0000_0.wav",
    "compiled_epochs": "train data.subjects=30 experiment=dropconnect",
    "early_stopping": f"{SMALL} callbacks=early_stopping model.optimiser.epochs=30",
    **{name: f"{SMALL} experiment={name} data.preset={name}" for name in ("svd_qrcp", "wavelet_mlp", "hierarchical")},
    "elm": f"{SMALL} experiment=elm model.trials=50",
    "cnn": f"{SMALL} experiment=cnn model.folds=2",
    "pooled": f"{SMALL} experiment=pooled",
    "network": f"{SMALL} experiment=network {BRIEF}",
    "ddp": f"{SMALL} experiment=network {BRIEF} trainer=ddp",
    "backbone": f"{SMALL} experiment=backbone {BRIEF} {BACKBONE}",
    "murmur": f"{SMALL} experiment=murmur {MURMUR}",
    "screening": f"{SMALL} experiment=screening {MURMUR}",
    "fine_tune": f"{SMALL} experiment=fine_tune {BRIEF}",
}
TURNS = 3  # the first fills the caches


def compared(name, trees, scratch):
    """The largest change of a probability, and the least time and memory in the second tree over those in the first."""
    costs, trains = np.zeros((TURNS, 2, 2)), CASES[name].startswith("train")
    for turn, side in np.ndindex(TURNS, 2):
        os.environ.update(PYTHONPATH=str(trees[side]), HEARTNET_CACHE=str(scratch / f"cache{side}"))
        place = [f"run_dir=runs/{name}{side}", "overwrite=true"] * trains
        costs[turn, side] = measure([*HEARTNET, *CASES[name].split(), *place], cwd=scratch)
    before, after = costs.min(axis=0)
    change = ""
    if trains:
        runs = (heartnet.load_run(scratch / f"runs/{name}{side}") for side in range(2))
        change = f"{np.ptp([[row.probabilities for row in run.rows] for run in runs], axis=0).max():.0e}"
    return [name, change, f"{after[0]:.1f} s", *(f"{ratio:.2f}×" for ratio in after / before)]


def main(commit, *names):
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        archive = subprocess.check_output(["git", "archive", "--prefix=old/", commit, "heartnet", "conf"], cwd=ROOT)
        subprocess.run(["tar", "x"], input=archive, cwd=scratch, check=True)
        heartnet.simulate(scratch / "sounds", "binary", subjects=1, seconds=20)
        rows = [compared(name, [scratch / "old", ROOT.resolve()], scratch) for name in names or CASES]
    print(format_table(["case", "largest change of a probability", "time", "time ratio", "memory ratio"], rows))


if __name__ == "__main__":
    main(*sys.argv[1:])
