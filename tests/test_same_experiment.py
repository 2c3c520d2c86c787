"""What makes a new experiment, what it is called, and which keys are refused."""

import importlib
import sys
from functools import partial
from pathlib import Path
from types import ModuleType

import pytest

import heartnet
from heartnet.core.errors import UsageError
from heartnet.core.user_code import user_hash
from heartnet.experiment.config import compose, composing
from heartnet.experiment.fit_segmenter import fit_segmenter
from heartnet.experiment.training import build_experiment
from heartnet.networks.blueprint import NamedCallable

FILES = {
    "lab/__init__.py": "",
    "lab/parts.py": """
from dataclasses import dataclass

import lightning
from torch import nn

from heartnet.features.mfcc import Mfcc
from heartnet.folds.splits import Grouped

from . import near

WEIGHTS, LOG = "start.npy", "log.csv"

@dataclass
class Features(Mfcc):
    table: str = ""

    def later(self):
        import lab_far.deep

@dataclass
class Split(Grouped):
    pass

class Callback(lightning.Callback):
    pass

def network(num_classes):
    return nn.Sequential(nn.AdaptiveAvgPool1d(4), nn.Flatten(), nn.Linear(4, num_classes))

def loss(logits, targets):
    return nn.functional.cross_entropy(logits, targets)
""",
    "lab/near.py": "SCALE = 1\n",
    "lab/plots.py": "",
    "lab_far/deep.py": "import importlib\nimportlib.import_module('lab_named')\n",
    "lab_named.py": "",
    "lab/start.npy": "1",
    "bands.txt": "1",
    "log.csv": "1",
}
TINY = ["data.subjects=5", "data.seconds=2"]
FEATURES = ["features=mfcc", "features._target_=lab.parts.Features", "+features.table=bands.txt"]


@pytest.fixture(autouse=True)
def lab(monkeypatch):
    for name, text in FILES.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text, encoding="utf-8")
    monkeypatch.syspath_prepend(Path.cwd())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield
    forget()


def forget():
    for name in [name for name in sys.modules if name.partition(".")[0] in ("lab", "lab_far", "lab_named")]:
        del sys.modules[name]


def edit(name):
    with Path(name).open("a", encoding="utf-8") as file:
        file.write("\nEDITED = 1\n")


def plan_of(*overrides):
    with composing():
        return build_experiment(compose([*TINY, *overrides]))


@pytest.mark.parametrize(
    "overrides",
    [
        FEATURES,
        ["split._target_=lab.parts.Split"],
        ["+callbacks.own._target_=lab.parts.Callback"],
        ["experiment=network", "model.network._target_=lab.parts.network"],
        ["experiment=network", "model.loss._target_=lab.parts.loss"],
    ],
)
def test_an_edit_behind_any_part_makes_a_new_run(overrides):
    before = plan_of(*overrides).folder.path
    edit("lab/plots.py"), edit("log.csv"), forget()
    assert plan_of(*overrides).folder.path == before
    edit("lab/near.py"), forget()
    assert plan_of(*overrides).folder.path != before


@pytest.mark.parametrize("name", sorted(FILES.keys() - {"lab/plots.py", "log.csv"}))
def test_every_module_and_input_that_a_class_reaches_counts(name):
    before = user_hash(importlib.import_module("lab.parts").Features, {"table": "bands.txt"})
    edit(name), forget()
    assert user_hash(importlib.import_module("lab.parts").Features, {"table": "bands.txt"}) != before


def test_an_edit_counts_once_it_is_imported():
    parts = importlib.import_module("lab.parts")
    before = user_hash(parts.Features)
    edit("lab/near.py")
    assert user_hash(parts.Features) == before
    importlib.reload(parts.near)
    assert user_hash(parts.Features) != before


def test_a_callable_among_the_arguments_counts():
    def source():
        return NamedCallable.of(partial(sorted, key=importlib.import_module("lab.parts").loss)).source

    before = source()
    edit("lab/near.py"), forget()
    assert source() != before


@pytest.mark.parametrize(("old", "new"), [("GAIN = 2", "GAIN = 3"), ("x + 1", "x - 1"), ("by=4", "by=5"), ("6", "7")])
def test_a_notebook_s_helpers_and_constants_count(monkeypatch, old, new):
    cells = """
GAIN = 2
class Settings: pass
settings = Settings()
settings.offset = 6
def helper(x, by=4): return [x + 1 for _ in range(by)]
class Base:
    @property
    def gain(self): return GAIN + settings.offset
class Mine(Base):
    def run(self, x): return helper(x)
"""

    def hashed(text):
        monkeypatch.setitem(sys.modules, "notebook", notebook := ModuleType("notebook"))
        exec(text, vars(notebook))
        return user_hash(notebook.Mine)

    assert hashed(cells) == hashed(cells + "unused = 1") != hashed(cells.replace(old, new))


@pytest.mark.parametrize(
    ("overrides", "title"),
    [
        (["experiment=elm", "model.trials=3"], "elm"),
        (["experiment=elm", "model=svm"], "svm (features=mel_envelope)"),
        (["features=mfcc"], "dropconnect (features=mfcc)"),
        (
            ["experiment=network", "model.network._target_=lab.parts.network"],
            "network (model.network=lab.parts.network)",
        ),
    ],
)
def test_a_run_is_named_after_what_it_trains(overrides, title):
    plan = plan_of(*overrides)
    assert plan.title == title and plan.folder.path.name.startswith(f"{title.split()[0]}-synthetic")


@pytest.mark.parametrize(
    ("command", "override"),
    [
        (plan_of, "+noise.snr=0"),
        (plan_of, "++epochs=3"),
        (plan_of, "+ensemble.weights=[1,2]"),
        (plan_of, "protocol.folds=3"),
        (heartnet.datamodule, "+augment=true"),
        (heartnet.evaluate, "split=holdout"),
        (heartnet.evaluate, "experiment=murmur"),
        (partial(fit_segmenter, "run_dir=run"), "+channel=2"),
    ],
)
def test_a_key_that_nothing_reads_is_refused(command, override):
    with pytest.raises(UsageError, match=f"nothing in this command reads {override.lstrip('+').partition('=')[0]}"):
        command(override)


def test_a_key_that_an_interpolation_reads_is_used():
    experiment = plan_of("+parts.count=4", "split.folds=${parts.count}")
    assert experiment.split.folds == 4
    assert plan_of("split=paper", "protocol.folds=3").split.folds == 3
