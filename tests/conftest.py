import os

os.environ["OMP_NUM_THREADS"] = "1"  # the tests run in parallel, and must not depend on the machine's cores

import gc
import logging
from pathlib import Path

import pytest
from helpers import Outcome, heart
from hypothesis import HealthCheck, settings
from matplotlib.figure import Figure

import heartnet
from heartnet.cli.main import COLLECT_EVERY, run
from heartnet.evaluation import report
from heartnet.evaluation.plot_style import render

gc.set_threshold(COLLECT_EVERY)
settings.register_profile(
    "quick", derandomize=True, deadline=None, database=None, max_examples=30, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture(scope="session", autouse=True)
def cache_folder(tmp_path_factory):
    os.environ["HEARTNET_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    log = logging.getLogger("heartnet")
    log.handlers, log.propagate = [], True  # as before any command has run


@pytest.fixture(scope="session")
def blank_image():
    return render(Figure((0.1, 0.1)))


@pytest.fixture(autouse=True)
def quick_reports(request, monkeypatch, blank_image):
    """Rendering is most of a small run's time. A report's figures are still built, but rendered only where marked."""
    if not request.node.get_closest_marker("figures"):
        monkeypatch.setattr(report, "render", lambda *_, **__: blank_image)
        monkeypatch.setattr(report, "WORST_ERRORS", 1)


@pytest.fixture
def cli(capfd):
    def call(*words):
        capfd.readouterr()
        try:
            status = run([str(word) for word in words])
        except SystemExit as exit:
            status = exit.code
        return Outcome(status, *capfd.readouterr())

    return call


@pytest.fixture(scope="session")
def real_data():
    if not os.environ.get("HEARTNET_DATA"):
        pytest.skip("HEARTNET_DATA is not set")
    return lambda name: (
        folder if (folder := Path(os.environ["HEARTNET_DATA"], name)).is_dir() else pytest.skip(f"no {name}")
    )


@pytest.fixture(scope="session")
def murmur():
    """Eight seconds of aortic stenosis at 4 kHz, and its true states."""
    return heart("AS")


@pytest.fixture(scope="session")
def small_manifest(tmp_path_factory):
    return heartnet.simulate(tmp_path_factory.mktemp("sounds"), "binary", subjects=9, seconds=5)


@pytest.fixture(scope="session")
def quick(small_manifest):
    """Overrides for a run that takes a few seconds."""
    return [
        "data=manifest",
        f"data.root={small_manifest}",
        "split.folds=3",
        "model.optimiser.epochs=12",
        "model.members=2",
    ]


@pytest.fixture(scope="session")
def quick_run(quick, tmp_path_factory):
    return heartnet.train(*quick, run_dir=tmp_path_factory.mktemp("run"))


@pytest.fixture(scope="session")
def simulated_patients(tmp_path_factory):
    return heartnet.simulate(tmp_path_factory.mktemp("patients"), "patients", subjects=12, seconds=5)
