import importlib
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, heart, write_wav
from web_client import Page

import heartnet
from heartnet.core import storage
from heartnet.core.cache import Cache
from heartnet.core.errors import DataError, ModelError
from heartnet.datasets.manifest import read_manifest
from heartnet.evaluation import runs
from heartnet.evaluation.summary import summarise
from heartnet.pretrained import PRETRAINED

FIXTURES = ROOT / "tests/fixtures"


def test_every_format_version_has_its_fixtures():
    assert {path.name for path in FIXTURES.glob("v*")} == {
        f"v{n}" for n in range(1, max(storage.FORMAT_VERSION, runs.FORMAT_VERSION) + 1)
    }


@pytest.mark.figures
@pytest.mark.parametrize(
    "folder", sorted(path.parent for path in FIXTURES.rglob("expected.json")), ids=lambda path: path.name
)
def test_what_earlier_releases_saved_opens_whole(folder, cli):
    if folder.name == "adapter":  # loading never imports the code of a user's module, for which this one stands
        importlib.import_module("heartnet.trainer.modules.mlp")
    expected = json.loads((folder / "expected.json").read_text(encoding="utf-8"))
    sound = np.load((folder.parent if folder.parent != FIXTURES else FIXTURES / "v1") / "simulated_sound.npy")
    assert heartnet.load(folder).predict(sound, 2000).probabilities == pytest.approx(expected, abs=2e-3)
    if (folder / "metrics.json").exists():
        run = heartnet.load_run(folder)
        assert summarise(run)["confusion"] == run.metrics["confusion"]
        assert cli("report", folder, "--out", "report.html").status == 0


def test_a_folder_that_a_release_labelled_opens_whole():
    shutil.copytree(FIXTURES / "labelled", "own")
    write_wav("own/a.wav", heart("AS", 3)[0])
    write_wav("own/ward/b.wav", heart(seconds=3)[0])
    page = Page()
    first, second = (page.open(name)["saved"] for name in ("a.wav", "ward/b.wav"))
    assert [(each["label"], each["subject"]) for each in (first, second)] == [("stenosis", "007"), ("normal", "p2")]
    np.testing.assert_allclose(first["states"], np.loadtxt("own/a.tsv"), atol=1e-4)
    assert second["states"] is None and not page.listing()["differences"]
    assert [each.label for each in read_manifest("own/manifest.csv").recordings] == ["stenosis", "normal"]
    page.predictor.close()


def test_a_saved_model_keeps_its_way_of_cutting_out_the_heart():
    take = np.pad(np.load(FIXTURES / "v1/simulated_sound.npy"), 9000)
    answer = heartnet.load(FIXTURES / "listening").predict(take, 2000)
    assert answer.segmentation.usable_share < 0.6
    expected = json.loads((FIXTURES / "listening/amid_silence.json").read_text(encoding="utf-8"))
    assert answer.probabilities == pytest.approx(expected, abs=2e-3)


def test_a_saved_backbone_model_opens_once_it_is_told_where_its_folder_went():
    shutil.copytree(FIXTURES / "backbone/model", "model")
    description = Path("model/model.json")
    moved = description.read_text(encoding="utf-8").replace("/moved", str(FIXTURES.resolve() / "backbone"))
    description.write_text(moved, encoding="utf-8")
    answer = heartnet.load("model").predict(np.load(FIXTURES / "v1/simulated_sound.npy"), 2000)
    expected = json.loads((FIXTURES / "backbone/answer.json").read_text(encoding="utf-8"))
    assert answer.probabilities == pytest.approx(expected, abs=2e-3)


def edit(change):
    description = json.loads(Path("model/model.json").read_text(encoding="utf-8"))
    change(description)
    Path("model/model.json").write_text(json.dumps(description), encoding="utf-8")


def link_weights():
    Path("model/weights.safetensors").rename("elsewhere")
    Path("model/weights.safetensors").symlink_to("../elsewhere")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda: edit(lambda d: d.update(format_version=99)), "format 99.*upgrade"),
        (lambda: edit(lambda d: d["content"].update(stage="this.Zen")), "unknown stage"),
        (lambda: edit(lambda d: d["content"]["arguments"].update(threshold=7)), "damaged.*between 0 and 1"),
        (lambda: edit(lambda d: d["content"]["arguments"].update(classes=["a", "b", "c"])), "damaged"),
        (lambda: Path("model/model.json").write_text("{", encoding="utf-8"), "damaged"),
        (lambda: Path("model/model.json").write_text("[" * 10**5, encoding="utf-8"), "damaged"),
        (lambda: Path("model/weights.safetensors").write_bytes(b"\x80\x04"), "checksum"),
        (lambda: Path("model/weights.safetensors").unlink(), "is missing"),
        (link_weights, "is a link"),
    ],
)
def test_a_damaged_or_hostile_model_is_refused(damage, message):
    shutil.copytree(FIXTURES / "v1/dropconnect/model", "model")
    damage()
    with pytest.raises(ModelError, match=message):
        heartnet.load("model").predict(heart()[0], 4000)
    assert "this" not in sys.modules


def test_a_newer_run_is_refused():
    shutil.copytree(FIXTURES / "v1/dropconnect", "run")
    Path("run/run.json").write_text('{"format_version": 99}', encoding="utf-8")
    with pytest.raises(DataError, match="upgrade"):
        heartnet.load_run("run")


def test_saving_spares_a_folder_of_other_files():
    Path("thesis.txt").touch()
    with pytest.raises(ModelError, match="holds other files"):
        heartnet.load().save(Path.cwd())


def test_shipped_weights_are_small():
    assert sum(path.stat().st_size for path in PRETRAINED.glob("*/*") if path.suffix != ".pyc") < 6_000_000


def test_a_damaged_cache_entry_is_computed_again():
    cache, calls = Cache(Path("cache")), []

    def get():
        return cache.get("kind", "ab" * 32, lambda: calls.append(1) or {"x": np.arange(50.0)})["x"]

    get(), get()
    [entry] = Path("cache").glob("kind/ab/ab*")
    entry.write_bytes(entry.read_bytes()[:-1] + b"\x01")
    np.testing.assert_array_equal(get(), np.arange(50.0))
    assert len(calls) == 2
