"""Whatever the bytes, a parser either succeeds or raises one of our own errors."""

import json
import shutil
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from helpers import ROOT, heart, write_wav
from hypothesis import given, settings
from hypothesis import strategies as st
from test_lab_files import edf, labchart

import heartnet
from heartnet.audio.loading import load_audio
from heartnet.core.errors import HeartnetError
from heartnet.datasets.annotations import read_annotation
from heartnet.datasets.manifest import read_manifest

TOKENS = [
    b"\0",
    b"\xff\xfe",
    b'"',
    b"\n",
    b"\r",
    b",",
    b";",
    b"\t",
    b" ",
    b"\\",
    b"/",
    b"..",
    b"~x",
    b"C:",
    b"-1",
    b"nan",
    b"1e999",
    b"9" * 30,
    b"a" * 300,
]
EDITS = st.lists(
    st.tuples(st.integers(0, 400), st.integers(0, 6), st.sampled_from(TOKENS) | st.binary(max_size=4)),
    min_size=1,
    max_size=4,
)
JSON_VALUES = st.sampled_from(
    [None, True, -1, 0, 3, 10**12, 1e300, "", "../x", "os.system", [], [[]], {}, {"array": "0"}, {"mapping": {}}]
)


def edited(content, edits):
    for position, removed, inserted in edits:
        position %= len(content) + 1
        content = content[:position] + inserted + content[position + removed :]
    return content


@settings(max_examples=300)
@given(edits=EDITS)
def test_manifests(edits):
    Path("a.wav").touch()
    Path("m.csv").write_bytes(edited(b"path,label,subject\na.wav,normal,1\n./a,normal,1\n", edits))
    with suppress(HeartnetError):
        assert all(recording.path.is_file() and recording.label for recording in read_manifest("m.csv").recordings)


@settings(max_examples=200)
@given(edits=EDITS)
def test_annotations(edits):
    Path("a.tsv").write_bytes(edited(b"0\t0.1\t1\n0.1\t0.3\t2\n0.3\t0.4\t3\n", edits))
    with suppress(HeartnetError):
        starts, ends, states = read_annotation(Path("a.tsv")).intervals.T
        assert (ends > starts).all() and (starts[1:] >= ends[:-1]).all() and set(states) <= set(range(5))


@given(
    marks=st.lists(
        st.tuples(st.floats() | st.text("1a", max_size=2), st.sampled_from(["S1", "systole", "(N", ""])), max_size=4
    )
)
def test_matlab_annotations(marks):
    scipy.io.savemat("a.mat", {"state_ans": np.array(marks, dtype=object)})
    with suppress(HeartnetError):
        assert np.isfinite(read_annotation(Path("a.mat")).intervals).all()


@settings(max_examples=150)
@given(edits=EDITS, name=st.sampled_from(["a.wav", "a.hea"]))
def test_audio_headers(edits, name):
    content = write_wav("a.wav", np.sin(np.arange(3000)) / 2).read_bytes()
    Path("a.dat").write_bytes(content)
    header = content[:44] if name == "a.wav" else b"a 2 2000 1000\na.dat 16x2+44 1 16 0 0 0 0 PCG\na.dat 16\n"
    Path(name).write_bytes(edited(header, edits) + (content[44:] if name == "a.wav" else b""))
    with suppress(HeartnetError):
        assert np.isfinite(load_audio(name).samples).all()


WAVE = np.sin(np.arange(400) / 3).round(3)
LOGS = [
    "# rate: 1000 Hz\n" + "\n".join(map(str, WAVE)),
    "time (ms);ECG;PCG\n" + "\n".join(f"{n};{-x};{x}".replace(".", ",") for n, x in enumerate(WAVE)),
    "\n".join(f"{n / 1000},{x}" for n, x in enumerate(WAVE)),
    "fs=1000\n" + ",".join(map(str, WAVE)),
]


@settings(max_examples=400)
@given(edits=EDITS, log=st.sampled_from(LOGS), rate=st.sampled_from([None, 1000]), shift=st.sampled_from([0, 1500]))
def test_columns_of_numbers(edits, log, rate, shift):
    Path("a.dat").write_bytes(edited(log.encode(), [(position + shift, *rest) for position, *rest in edits]))
    with suppress(HeartnetError):
        assert np.isfinite(load_audio("a.dat", rate).samples).all()


@settings(max_examples=200)
@given(edits=EDITS, kind=st.sampled_from(["npy", "4", "5", "compressed"]))
def test_array_files(edits, kind):
    path = Path("a.npy" if kind == "npy" else "a.mat")
    if kind == "npy":
        np.save(path, WAVE)
    elif kind == "4":
        scipy.io.savemat(path, {"fs": 1000.0, "pcg": WAVE}, format="4")
    else:
        scipy.io.savemat(path, {"fs": 1000.0, "data": {"pcg": WAVE}}, do_compression=kind == "compressed")
    path.write_bytes(edited(path.read_bytes(), edits))
    with suppress(HeartnetError):
        assert np.isfinite(load_audio(path, 1000).samples).all()


@settings(max_examples=150)
@given(edits=EDITS, name=st.sampled_from(["a.edf", "a.bdf", "a.mat", "a.mp3", "a.ogg"]))
def test_lab_files_and_compressed_sound(edits, name):
    if name.endswith("df"):
        Path(name).write_bytes(edf({"PCG": np.tile(100 * WAVE, 6)}, 16 if name == "a.edf" else 24))
    elif name == "a.mat":
        scipy.io.savemat(name, labchart({"PCG": [(1000, WAVE)] * 2}))
    else:
        write_wav(name, np.tile(WAVE, 10) / 2, 8000)
    Path(name).write_bytes(edited(Path(name).read_bytes(), [(11 * at, *rest) for at, *rest in edits[1:]] + edits[:1]))
    with suppress(HeartnetError):
        assert np.isfinite(load_audio(name).samples).all()


def places(node):
    for key, child in node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ():
        yield node, key
        yield from places(child)


@pytest.mark.parametrize(
    "original", [ROOT / "tests/fixtures/v1/dropconnect/model", ROOT / "heartnet/pretrained/screening"]
)
@settings(max_examples=120)
@given(seed=st.integers(0, 10**9), value=JSON_VALUES, delete=st.booleans())
def test_models(original, seed, value, delete):
    if not Path("model").exists():
        shutil.copytree(original, "model")
    description = json.loads((original / "model.json").read_text(encoding="utf-8"))
    candidates = list(places(description))
    node, key = candidates[np.random.default_rng(seed).integers(len(candidates))]
    node.pop(key) if delete else node.__setitem__(key, value)
    Path("model/model.json").write_text(json.dumps(description), encoding="utf-8")
    with suppress(HeartnetError):
        assert np.isfinite(list(heartnet.load("model").predict(heart(seconds=3)[0], 4000).probabilities.values())).all()
