"""The files of laboratory software: LabChart, EDF, MATLAB 7.3, skewed WFDB records, and loggers' clock times."""

import subprocess
import sys
from datetime import datetime, timedelta
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import wfdb
from helpers import heart, write_wav
from test_file_formats import OTHER, PCG, RATE, assert_is, lines, saved

import heartnet
from heartnet.audio.discovery import find_audio
from heartnet.audio.loading import load_audio
from heartnet.core.errors import AudioError


def labchart(channels):
    """`channels` maps each title to its blocks, of which each is None or a rate and samples."""
    shape = len(channels), len(next(iter(channels.values())))
    data, starts, ends, rates = [], np.full(shape, -1.0), np.full(shape, -1.0), np.zeros(shape)
    for block, channel in np.ndindex(shape[::-1]):
        if own := list(channels.values())[channel][block]:
            rates[channel, block], starts[channel, block] = own[0], len(data) + 1
            data += list(own[1])
            ends[channel, block] = len(data)
    tables = {"datastart": starts, "dataend": ends, "samplerate": rates, "tickrate": np.full((shape[1], 1), 4000.0)}
    return {"data": np.array([data], float), "titles": np.array(list(channels)), **tables}


def save_7_3(name, variables):
    with h5py.File(name, "w", userblock_size=512) as file:
        for key, value in variables.items():
            value, kind = np.asarray(value), "double"
            if value.dtype.kind == "U":
                width = max(map(len, value))
                value, kind = np.array([[ord(c) for c in text.ljust(width)] for text in value], np.uint16), "char"
            file.create_dataset(key, data=np.atleast_2d(value).T, compression="gzip").attrs["MATLAB_class"] = np.bytes_(
                kind
            )
    with Path(name).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")
    return name


SAVERS = {
    "4": lambda name, variables: scipy.io.savemat(name, variables, format="4"),
    "5": scipy.io.savemat,
    "7.3": save_7_3,
}


@pytest.mark.parametrize("version", SAVERS)
def test_labchart_gives_the_heart_sound_at_its_own_rate(version):
    SAVERS[version]("a.mat", labchart({"ECG lead II": [(500, OTHER[::2])], "Off": [None], "PCG": [(RATE, PCG)]}))
    assert assert_is(PCG, "a.mat") == ""
    assert_is(OTHER[::2], "a.mat", 500, channel="ECG lead II")
    assert find_audio(Path()) == [Path("a.mat")]


def test_no_beat_spans_two_of_labcharts_blocks():
    (first, truth), (second, _) = heart(seconds=8.4, bpm=70), heart(seconds=8, seed=1, bpm=70)
    ecg = 1000, np.resize(OTHER, 8000)
    scipy.io.savemat("a.mat", labchart({"PCG": [(4000, first + 5), None, (2000, second[::2])], "ECG": [ecg] * 3}))
    audio, found = load_audio("a.mat"), heartnet.segment("a.mat")
    assert audio.seconds == pytest.approx(8.4 + 3 + 8, abs=0.01) and "2 blocks" in audio.warnings[0]
    assert len(found.stretches()) == 2 and found.states_at(np.array([9.4])) == 0
    assert found.heart_rate == pytest.approx(truth.heart_rate, abs=2) and found.rhythm == "regular"


def test_labchart_without_a_named_heart_sound_asks_which_channel():
    scipy.io.savemat("a.mat", labchart({"Channel 1": [(RATE, OTHER)], "Channel 2": [(RATE, PCG)]}))
    with pytest.raises(AudioError, match=r"1: Channel 1, 2: Channel 2.*--channel"):
        load_audio("a.mat")
    assert_is(PCG, "a.mat", channel=2)


@pytest.mark.parametrize(
    "variables",
    [
        {"x": PCG, "fs": RATE, "note": ["a long remark " * 30]},
        {"rec/pcg": PCG[:, None], "rec/ecg": OTHER, "rec/fs": RATE, "#refs#/a": OTHER},
        {"data": np.column_stack([np.arange(len(PCG)) / RATE, PCG])},
    ],
)
def test_matlab_7_3(variables):
    assert assert_is(PCG, save_7_3("a.mat", variables)) == ""


def test_matlab_7_3_opens_no_other_file():
    save_7_3("other.mat", {"pcg": PCG})
    PCG.astype("<i8").tofile("other.raw")
    with h5py.File(save_7_3("a.mat", {"fs": RATE}), "r+") as file:
        file["linked"] = h5py.ExternalLink("other.mat", "pcg")
        file.create_dataset("stored", (len(PCG),), "<i8", external=[("other.raw", 0, 8 * len(PCG))])
    with pytest.raises(AudioError, match="holds no signal"):
        load_audio("a.mat")


def test_a_damaged_matlab_7_3_file_says_so():
    Path("a.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(512, b"\0") + b"\x89HDF")
    with pytest.raises(AudioError, match="not a readable MATLAB file"):
        load_audio("a.mat")


def edf(signals, bits=16, seconds=6):
    """Written from the specification, with records of one second. `signals` maps labels to samples."""

    def fields(width, *values):
        return "".join(str(value).ljust(width) for value in values).encode("latin-1")

    count, most = len(signals), 2 ** (bits - 1)
    head = (b"\xffBIOSEMI" if bits == 24 else fields(8, 0)) + fields(80, "X X X Zoé", "Startdate X X X X")
    head += fields(8, "01.01.20", "00.00.00", 256 * (count + 1)) + fields(44, "") + fields(8, seconds, 1)
    head += fields(4, count) + fields(16, *signals) + fields(80, *[""] * count)
    head += b"".join(fields(8, *[value] * count) for value in ("µV", -1, 1, -most, most - 1))
    head += fields(80, *[""] * count) + fields(8, *(len(x) // seconds for x in signals.values()))
    records = np.hstack([np.reshape(x, (seconds, -1)) for x in signals.values()]).astype("<i4")
    return head + fields(32, *[""] * count) + records.view(np.uint8).reshape(-1, 4)[:, : bits // 8].tobytes()


@pytest.mark.parametrize(("name", "bits"), [("a.edf", 16), ("a.bdf", 24)])
def test_edf_and_bdf_give_the_signal_that_is_named_as_heart_sound(name, bits):
    Path(name).write_bytes(edf({"ECG": OTHER[::2], "SpO2": np.full(6, 97), "PCG": PCG << bits - 16}, bits))
    assert assert_is(PCG, name) == ""
    assert_is(OTHER[::2], name, 500, channel="ecg")
    assert find_audio(Path()) == [Path(name)]
    Path(name).write_bytes(Path(name).read_bytes()[:-4000])
    assert "of the 6.0 s that its header states" in load_audio(name).warnings[0]


def test_an_edf_signal_that_is_too_slow_for_sound_is_no_candidate():
    Path("a.edf").write_bytes(edf({"Status": np.zeros(6), "Chest": PCG}))
    assert_is(PCG, "a.edf")


@pytest.mark.parametrize(("storage", "each"), [("16:250", 1), ("16x2:125", 2)])
def test_a_wfdb_skew_is_applied(storage, each):
    np.column_stack([OTHER[::each], PCG.reshape(-1, each)]).astype("<i2").tofile("r.dat")
    signals = f"r.dat 16 200 16 0 0 0 0 ECG\nr.dat {storage} 200 16 0 0 0 0 PCG\n"
    saved(f"r 2 {RATE // each} {len(PCG) // each}\n{signals}", name="r.hea")
    if each == 1:  # the Python reader counts a skew in samples, and the original C library in frames
        np.testing.assert_allclose(200 * wfdb.rdrecord("r").p_signal[:-250, 1], PCG[250:])
    assert assert_is(PCG[250:], "r.hea") == ""
    assert_is(OTHER[::each], "r.hea", RATE // each, channel="ECG")


@pytest.mark.parametrize(
    ("form", "head"),
    [
        ("{0:%H:%M:%S.%f},{1}", "time,pcg\n"),
        ("{0:%Y-%m-%dT%H:%M:%S.%f}+01:00,{1}", "timestamp,value\n"),
        ("{0:%Y-%m-%d %H:%M:%S.%f}\t{1}", ""),
        ("{1};{0:%d.%m.%Y};{0:%H:%M:%S,%f}", "PCG;Datum;Zeit\n"),
        ('"{0:%m/%d/%Y %I:%M:%S.%f %p}",{1}', "when,pcg\n"),
        ("{0:%H:%M:%S.%f} -> {1}", ""),
        ("{0:%M:%S.%f},{1}", "time,pcg\n"),
        ("{0:%H:%M:%S},{1}", "time,pcg\n"),
    ],
)
def test_clock_times_give_the_rate_across_midnight(form, head):
    times = [datetime(2024, 12, 31, 23, 59, 57, 400_000) + timedelta(seconds=i / RATE) for i in range(len(PCG))]
    assert assert_is(PCG, saved(lines(form, times, PCG, head=head))) == ""


def test_a_pause_in_the_clock_times_is_a_gap_even_if_the_rate_is_given():
    times = [datetime(2024, 1, 1) + timedelta(seconds=i / RATE + (i >= 3000)) for i in range(len(PCG))]
    path = saved(lines("{0:%H:%M:%S.%f},{1}", times, PCG, head="time,pcg\n"))
    assert load_audio(path).seconds == pytest.approx(7, abs=0.01) and "has gaps" in load_audio(path).warnings[0]
    assert load_audio(path, RATE).seconds == pytest.approx(7, abs=0.01)


def test_a_wav_file_imports_no_library_of_another_format():
    script = "import sys, heartnet; heartnet.analyse('a.wav'); print({'av', 'edfio', 'h5py'} & set(sys.modules))"
    write_wav("a.wav", heart()[0])
    assert subprocess.run([sys.executable, "-c", script], check=True, capture_output=True).stdout.strip() == b"set()"
