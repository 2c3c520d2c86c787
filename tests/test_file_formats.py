"""Every way to store a signal must give the signal back, at its rate."""

import io
import struct
import tracemalloc
import zlib
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.signal
import soundfile
import wfdb
from helpers import heart, write_wav

from heartnet.audio.loading import load_audio
from heartnet.audio.matlab import variables
from heartnet.core.errors import AudioError, UsageError
from heartnet.datasets.base import Recording
from heartnet.folds.extraction import content_key

RATE = 1000
PCG = np.rint(scipy.signal.resample_poly(heart("AS", 6)[0], 1, 4) * 100).astype(int)
OTHER = np.rint(120 * np.sin(np.arange(len(PCG)) / 9)).astype(int)  # far louder, and no heart sound
COUNT = np.arange(len(PCG))
SECONDS = COUNT / RATE


def assert_is(signal, path, rate=RATE, least=0.9999, **options):
    audio, expected = load_audio(path, **options), load_audio(signal, rate)
    assert audio.original_rate == pytest.approx(rate, rel=1e-3)
    assert audio.seconds == pytest.approx(expected.seconds, abs=0.005)
    length = min(len(audio.samples), len(expected.samples))
    assert abs(np.corrcoef(audio.samples[:length], expected.samples[:length])[0, 1]) > least
    return " ".join(audio.warnings)


def lines(form, *columns, head="", ending="\n"):
    return head + "".join(form.format(*row) + ending for row in zip(*columns))


def saved(text, encoding="utf-8", name="a.txt"):
    Path(name).write_bytes(text.encode(encoding))
    return name


@pytest.mark.parametrize(
    "variables",
    [
        {"x": PCG, "fs": RATE},
        {"Fs": RATE, "ECG": OTHER, "PCG": PCG[:, None], "heart_rate": 72, "offset": 500},
        {"t": SECONDS, "signal": PCG.astype(np.int16)},
        {"data": np.column_stack([SECONDS, PCG])},
        {"y": np.column_stack([PCG, PCG]), "sampleRate": RATE},
        {"fs": 500, "ecg": OTHER[::2], "fs_pcg": RATE, "pcg": PCG},
        {"ecg": {"fs": 500, "data": OTHER}, "pcg": {"fs": RATE, "data": PCG, "note": "apex"}},
        {"fs": RATE, "note": "a" * 500, "cells": np.array([[1], "b"], object), "beats": [1, 2], "x": PCG},
    ],
)
@pytest.mark.parametrize("compressed", [False, True])
def test_matlab_files(variables, compressed):
    scipy.io.savemat("a.mat", variables, do_compression=compressed)
    assert assert_is(PCG, "a.mat") == ""


def test_matlab_files_of_version_4_and_of_libsndfile():
    scipy.io.savemat("a.mat", {"x": PCG / 1, "fs": RATE / 1}, format="4")
    assert_is(PCG, "a.mat")
    for version in "MAT4", "MAT5":
        assert_is(PCG, write_wav("b.mat", PCG / 128, RATE, format=version))


@pytest.mark.parametrize(
    ("variables", "message", "options"),
    [
        ({"x": PCG}, "states no sample rate", {"sample_rate": RATE}),
        ({"pcg": PCG, "fs_ecg": 500}, "states no sample rate", {"sample_rate": RATE}),
        ({"x": PCG, "fs": 2000, "rate": RATE}, "several rates", {"sample_rate": RATE}),
        ({"a": OTHER, "b": PCG, "fs": RATE}, "1: a, 2: b.*--channel", {"channel": 2}),
        ({"a": OTHER, "b": PCG, "fs": RATE}, "several signals", {"channel": "B"}),
    ],
)
def test_what_a_matlab_file_leaves_open_is_asked_for(variables, message, options):
    scipy.io.savemat("a.mat", variables)
    with pytest.raises(AudioError, match=message):
        load_audio("a.mat")
    assert_is(PCG, "a.mat", **options)


def test_a_matlab_file_with_an_unknown_type_of_number_is_refused():
    """SciPy's reader crashes on this one."""
    scipy.io.savemat("a.mat", {"x": PCG / 1, "fs": RATE})
    content = Path("a.mat").read_bytes()
    Path("a.mat").write_bytes(content.replace(struct.pack("<II", 9, 8 * len(PCG)), struct.pack("<II", 0, 8 * len(PCG))))
    with pytest.raises(AudioError, match="not a readable MATLAB file"):
        load_audio("a.mat")


def test_files_that_matlab_itself_wrote_are_read_as_scipy_reads_them():
    compared = 0
    for path in Path(scipy.io.__file__).parent.glob("matlab/tests/data/test[dms3]*_[67].[15]*.mat"):
        for variable in (each for each in variables(path).values() if each.shape):
            name, *fields = variable.name.split(".")
            expected = scipy.io.loadmat(path)[name]
            for field in fields:
                expected = expected[0, 0][field]
            np.testing.assert_array_equal(variable.read(), expected)
            compared += 1
    if not compared:
        pytest.skip("this SciPy comes without its test files")


def test_numpy_files():
    for array in PCG, PCG[None].astype(">f4"), np.rec.fromarrays([OTHER, PCG], names="ecg,pcg"):
        np.save("a.npy", array)
        assert_is(PCG, "a.npy", sample_rate=RATE)
        with pytest.raises(AudioError, match="--rate"):
            load_audio("a.npy")
    np.save("a.npy", np.array([print] * 500))
    with pytest.raises(AudioError, match="not a readable NumPy file"):
        load_audio("a.npy", RATE)


def write_record(storage, signals, **options):
    count = len(signals)
    options = options or {"d_signal": np.column_stack(list(signals.values()))}
    facts = {"fmt": [storage] * count, "adc_gain": [1] * count, "baseline": [0] * count}
    wfdb.wrsamp("r", RATE, ["mV"] * count, list(signals), **facts, **options)
    return "r.hea"


@pytest.mark.parametrize(
    ("storage", "bits"), [("16", 16), ("24", 24), ("32", 32), ("80", 8), ("212", 12), ("516", 16), ("524", 24)]
)
def test_wfdb_records_and_their_invalid_samples(storage, bits):
    assert assert_is(PCG, write_record(storage, {"ECG": OTHER, "PCG": PCG, "x": OTHER})) == ""
    assert_is(PCG, "r.dat")
    marked = np.where((COUNT > 2000) & (COUNT <= 2400), -(2 ** (bits - 1)), PCG)
    write_record(storage, {"chest": marked})
    theirs = wfdb.rdrecord("r").p_signal[:, 0]
    known = ~np.isnan(theirs)
    assert "0.40 s in all are missing" in assert_is(np.interp(COUNT, COUNT[known], theirs[known]), "r.hea", least=0.99)


@pytest.mark.parametrize(("storage", "packed"), [(61, PCG.astype(">i2")), (160, (PCG + 32768).astype("<u2"))])
def test_wfdb_formats_that_the_package_only_reads(storage, packed):
    packed.tofile("r.dat")
    saved(f"r 1 {RATE} {len(PCG)}\nr.dat {storage}\n", name="r.hea")
    assert_is(wfdb.rdrecord("r").p_signal[:, 0], "r.hea")


def test_wfdb_signals_at_several_rates():
    fast = np.repeat(PCG, 3)
    write_record("16", {"ECG": OTHER, "PCG": fast}, e_d_signal=[OTHER, fast], samps_per_frame=[1, 3])
    assert_is(fast, "r.hea", 3 * RATE)


def test_a_channel_among_wfdb_signals():
    write_record("16", {"ECG": OTHER, "PCG apex": PCG[::-1], "PCG base": PCG})
    with pytest.raises(AudioError, match="2: PCG apex, 3: PCG base"):
        load_audio("r.hea")
    assert_is(PCG, "r.hea", channel=3)
    assert_is(PCG[::-1], "r.hea", channel="pcg apex")
    assert_is(PCG, write_record("16", {"ECG": OTHER, "PCG": PCG}), channel=1)


def test_a_header_names_the_heart_sound_in_its_wav_file():
    wav = write_wav("r.wav", np.column_stack([OTHER / 128, PCG / 10_000]), RATE)
    before = content_key(Recording("r", wav, ""))
    signal = "r.wav 16+44 1 16 0 0 0 0"
    saved(f"r 2 {RATE} {len(PCG)}\n{signal} ECG\n{signal} PCG\n", name="r.hea")
    for path in "r.hea", "r.wav":
        assert_is(PCG, path, least=0.99)
        assert_is(PCG, path, least=0.99, channel=2)
    assert content_key(Recording("r", wav, "")) != before


TEXTS = {
    "serial log": lines("{}", PCG + 2048, head="boot ok\n115200\n# rate: 1000 Hz\n", ending="\r\n"),
    "kilohertz": lines("{}", PCG, head="Heart rate: 72\nBaud rate 9600\nSampling frequency (kHz): 1,0\n"),
    "thousands": lines("{:.2f}", PCG / 100, head="Sample Rate: 1,000 Hz. Linear scale.\n\n"),
    "decimal commas alone": lines("{:.2f}", PCG / 100, head="fs=1000\n").replace(".", ","),
    "milliseconds": lines("{},{}", COUNT + 5000, PCG, head="ms,adc\n"),
    "seconds without a header": lines("{:.3f} {:.3e}", SECONDS, PCG / 7),
    "semicolons": lines("{:.3f};{:.2f};", SECONDS, PCG / 100, head="Zeit;Wert;\n").replace(".", ","),
    "spaces and decimal commas": lines("{:.3f} {:.2f}", SECONDS, PCG / 100).replace(".", ","),
    "quoted": lines('"{:.3f}","{:.2f}"', SECONDS, PCG / 100, head='"Time (s)","V"\n').replace(".", ","),
    "a line of units": lines("{}\t{}\t{}", COUNT * 1000, OTHER, PCG, head="Time\tECG\tPCG\nµs\tmV\tmV\n"),
    "an index": lines("{}, {:.3f}, {}, 1", COUNT, SECONDS + 1.7e9, PCG, head=",timestamp,value,ok\n"),
    "a commented header": lines("{} {} {}", PCG, OTHER, COUNT, head="# mic ecg timeMs\n"),
    "a column for the rate": lines("{},1000", PCG, head="value,fs\n"),
    "a footer and comments": lines("{}", PCG, head="% fs 1000\n").replace("\n7\n", "\n7\n# mark\n") + "done\n",
    "one line": "# sr: 1000\n" + ", ".join(map(str, PCG)),
    "two lines": "\n".join(" ".join(map(str, row)) for row in (SECONDS, PCG)),
    "a monitor's stamps": lines("12:00:0{:.3f} -> {}", SECONDS, PCG, head="fs: 1000\n"),
}


@pytest.mark.parametrize("name", TEXTS)
def test_columns_of_numbers(name):
    for encoding, file in ("utf-8", "a.dat"), ("utf-16", "a.csv"):
        assert assert_is(PCG, saved(TEXTS[name], encoding, file)) == ""


@pytest.mark.parametrize(
    "text",
    [
        lines("{}", PCG),
        lines("{},{}", COUNT, PCG),
        lines("{},{}", 2 * COUNT, PCG, head="sample,value\n"),
        lines("{},{}", COUNT, PCG, head="time,x\n"),
        lines("{},{}", 2 * COUNT, PCG),
        lines("{}", PCG, head="heart rate: 720\nbaud rate: 9600\n"),
    ],
    ids=["bare", "a counter", "a named counter", "a time without a unit", "whole steps", "other rates"],
)
def test_a_rate_is_never_guessed(text, cli):
    outcome = cli("predict", saved(text))
    assert outcome.status == 1 and "a.txt: it states no sample rate" in outcome.err and "--rate" in outcome.err
    assert_is(PCG, "a.txt", sample_rate=RATE)


def test_a_files_own_rate_holds_and_a_disagreement_is_said():
    assert "not the 2000 Hz given" in assert_is(PCG, saved(TEXTS["milliseconds"]), sample_rate=2000)
    assert "states 2000 Hz" in assert_is(PCG, saved("# fs=2000\n" + TEXTS["milliseconds"]))


def test_a_column_is_chosen_by_its_place_in_the_file_or_its_name(cli):
    saved(lines("{},{},{}", COUNT, OTHER, PCG, head="ms,left,right\n"))
    for channel in [], ["--channel", "1"]:
        assert "2: left, 3: right" in cli("predict", "a.txt", *channel).err
    for channel in "3", "right":
        assert "| abnormal" in cli("predict", "a.txt", "--channel", channel).out


def test_a_coarse_an_uneven_and_a_broken_clock():
    assert_is(PCG, saved(lines("{},{}", COUNT // 4, PCG, head="ms,x\n")), 4 * RATE, least=0.98)
    kept = (COUNT <= 2000) | (COUNT > 2500)
    bridged = np.interp(COUNT, COUNT[kept], PCG[kept])
    assert "has gaps" in assert_is(bridged, saved(lines("{},{}", COUNT[kept], PCG[kept], head="ms,x\n")), least=0.99)
    with pytest.raises(AudioError, match="runs backwards at sample 4097"):
        load_audio(saved(lines("{},{}", COUNT % 4096, PCG, head="ms,x\n")))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (lines('{},"{:,.1f}"', COUNT, PCG * 50), "thousands separators"),
        (lines("{:,}", PCG + 1000), "thousands separators"),
        (lines("{};{:,}", COUNT, PCG * 50).replace(",", " "), "thousands separators"),
        (lines("{},{}", COUNT, [x if x >= -1 else f"{-x}-" for x in PCG]), "not numbers like the others"),
        ("Recorded at the apex.\n" * 200, "no column of numbers"),
    ],
    ids=["quoted", "alone", "spaces", "trailing minus", "prose"],
)
def test_numbers_that_would_be_misread_are_refused(text, cause):
    with pytest.raises(AudioError, match=cause):
        load_audio(saved(text), RATE)


def test_a_damaged_line_keeps_its_place_in_time():
    cells = PCG.astype(object)
    cells[3000] = "2?4"
    assert "line 3002" in assert_is(PCG, saved(lines("{}", cells, head="fs=1000\n")), least=0.999)


@pytest.mark.parametrize(
    ("layout", "subtype"),
    [("u8", "PCM_U8"), ("s16be", "PCM_16"), ("s24le", "PCM_24"), ("s32", "PCM_32"), ("f32", "FLOAT")],
)
def test_raw_pcm_as_libsndfile_writes_it(layout, subtype):
    soundfile.write("a.raw", PCG / 128, RATE, subtype, "BIG" if layout.endswith("be") else "LITTLE")
    assert assert_is(PCG, "a.raw", sample_rate=RATE, pcm=layout) == ""


def test_raw_pcm_needs_its_rate_and_says_or_refuses_what_it_assumes():
    sound = heart("AS")[0]
    (sound * 30_000).astype("<i2").tofile("a.pcm")
    assert "mono 16-bit" in assert_is(sound, "a.pcm", 4000, sample_rate=4000)
    with pytest.raises(AudioError, match="--rate"):
        load_audio("a.pcm")
    with pytest.raises(UsageError, match="unknown PCM layout"):
        load_audio("a.pcm", 4000, pcm="int16")
    others = {
        "s16le:2": (np.repeat(sound, 2) * 30_000).astype("<i2"),
        "s32le": (sound * 2**30).astype("<i4"),
        "f32le": sound.astype("<f4"),
        "s16le:4": (np.outer(sound, [1, 0.9, 0.8, 0.7]) * 30_000 + [0, 900, 1800, 900]).astype("<i2"),
        "u8": (sound * 100 + 128).astype("u1"),
    }
    for layout, samples in others.items():
        samples.tofile("a.pcm")
        with pytest.raises(AudioError, match="--pcm"):
            load_audio("a.pcm", 4000)
        assert_is(sound, "a.pcm", 4000, least=0.99, sample_rate=4000, pcm=layout)


def test_amr_is_not_taken_for_a_comment():
    Path("a.amr").write_bytes(b"#!AMR\n" + (b"\x3c" + b"A" * 31) * 100)
    audio = load_audio("a.amr")
    assert (audio.original_rate, audio.seconds) == (8000, 2)


@pytest.mark.parametrize("playlist", ["ffconcat version 1.0\nfile other.wav\n", "#EXTM3U\n#EXTINF:8,\nother.wav\n"])
def test_a_playlist_is_not_followed(playlist):
    write_wav("other.wav", heart()[0])
    for ending in "", "#\x01\n":  # with a control character it is no text, and reaches FFmpeg
        with pytest.raises(AudioError, match="no audio track" if ending else "is text"):
            load_audio(saved(playlist + ending, name="a.webm"))


def sparse(name, head, size):
    with Path(name).open("wb") as file:
        file.write(head)
        file.truncate(size)
    return name


def long_npy():
    head = io.BytesIO()
    np.lib.format.write_array_header_1_0(head, {"descr": "<i2", "fortran_order": False, "shape": (10**8, 2)})
    return sparse("a.npy", head.getvalue(), head.tell() + 4 * 10**8)


def long_mat():
    scipy.io.savemat("a.mat", {"x": np.zeros(10**7, np.int16), "fs": RATE}, do_compression=True)
    return "a.mat"


def swollen_struct():
    scipy.io.savemat("a.mat", {"s": {"x": PCG}})
    content = Path("a.mat").read_bytes()
    packed = zlib.compress(struct.pack("<II", 14, 2 * 10**9) + content[136:])
    Path("a.mat").write_bytes(content[:128] + struct.pack("<II", 15, len(packed)) + packed)
    return "a.mat"


@pytest.mark.parametrize(
    "make",
    [
        long_npy,
        long_mat,
        swollen_struct,
        lambda: sparse("a.raw", b"", 10**9),
        lambda: sparse("a.txt", b"1\n" * 4096, 10**9),
        lambda: saved(lines("{},{}", COUNT + 10**9 * (COUNT > 100), PCG, head="ms,x\n")),
        lambda: sparse("r.dat", b"", 10**9) and saved("r 1 1000\nr.dat 16\n", name="r.hea"),
    ],
)
def test_what_is_over_a_limit_is_refused_before_it_is_read(make):
    path = make()
    tracemalloc.start()
    with pytest.raises(AudioError, match="over the limit"):
        load_audio(path, RATE)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 15e6
