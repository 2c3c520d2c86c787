import gc
from pathlib import Path

import numpy as np

import heartnet
from heartnet.core.arrays import once_per_array


def files(folder):
    return [path for path in Path(folder).rglob("*") if path.is_file()]


def test_the_cache_is_measured_and_cleared_and_nothing_else_is(cli, monkeypatch):
    monkeypatch.setenv("HEARTNET_CACHE", "cache")
    assert "is empty" in cli("cache").out
    words = ["experiment=cnn", "model=trees", "data.subjects=3", "split.folds=2", "final_model=false"]
    first = heartnet.train(*words, run_dir="first")
    size = f"{sum(path.stat().st_size for path in files('cache')) / 1e6:.1f} MB"
    mine = {Path("cache", name) for name in ("notes.txt", "features/ab/mine.npy", "simulated/mine/a.wav")}
    for path in mine:
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(bytes(10**6))
    assert f"holds {size}" in cli("cache").out and len(files("cache")) > 36
    cleared = cli("cache", "--clear", "--dir", "cache")
    assert cleared.status == 0 and f"Cleared {size}" in cleared.out and set(files("cache")) == mine
    again = heartnet.train(*words, run_dir="again")
    assert (again.score, again.costs["features_computed"]) == (first.score, 12)
    assert cli("cache", "--dir", "typo").status == 2


def test_a_result_is_remembered_until_its_array_changes_or_goes():
    calls = []

    @once_per_array
    def power(array, exponent):
        calls.append(exponent)
        return array**exponent

    array = np.arange(3.0)
    power(array, 2)[:] = -1
    assert (power(array, 2).tolist(), power(array, 3).tolist(), calls) == ([0, 1, 4], [0, 1, 8], [2, 3])
    array[0] = 5
    assert power(array, 2)[0] == 25
    del array
    gc.collect()
    assert power(np.array([5.0, 1, 2]), 2)[0] == 25 and calls == [2, 3, 2, 2]
