"""The signal that a file names as its heart sound is read, and no channel with a sound of its own is dropped."""

import shutil
import struct
import tracemalloc
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.signal
from helpers import heart, write_wav
from test_compressed_files import HEALTHY, MURMUR, ffmpeg
from test_file_formats import COUNT, OTHER, PCG, RATE, SECONDS, assert_is, lines, saved, sparse, write_record
from test_lab_files import SAVERS, edf, labchart, save_7_3

from heartnet.audio.loading import load_audio, load_locations
from heartnet.core.errors import AudioError

NOISE = np.random.default_rng(0).normal(size=len(HEALTHY))


@pytest.mark.parametrize("gain", [0.03, 1e-6])
def test_a_channel_with_a_sound_of_its_own_counts_however_quiet(gain):
    sound, truth = heart("MR", grade=2)
    same_beats = np.where(truth.states_at(np.arange(len(sound)) / 4000) == 2, 0, sound)
    for loud in HEALTHY[::-1], NOISE, same_beats:
        channels = np.column_stack([loud, 0 * loud, gain * sound])
        with pytest.raises(AudioError, match="different sounds"):
            load_audio(channels, 4000)
        assert load_locations(channels, 4000).channels == [1, 3]


def test_one_blemish_in_a_short_stereo_clip_is_no_sound_of_its_own():
    left = HEALTHY[: 3 * 4000]
    right = 0.99 * left
    right[2600:2760] += 0.1 * np.hanning(160) * np.sin(2 * np.pi * 220 * np.arange(160) / 4000)
    np.testing.assert_array_equal(load_audio(np.c_[left, right], 4000).samples, load_audio(left, 4000).samples)


IDLE = {
    "hiss": 1e-4 * NOISE,
    "rumble": 1e-5 * scipy.signal.lfilter([1], [1, -0.99], NOISE),
    "hum": 1e-3 * np.sin(np.arange(len(NOISE)) * np.pi / 40),
    "the last bit": np.rint(0.16 * NOISE) / 2**15,
    "crosstalk": 0.03 * np.gradient(MURMUR) + 1e-5 * NOISE,
    "a second microphone": 0.8 * np.roll(MURMUR, 1) + 0.01 * NOISE,
}


@pytest.mark.parametrize("name", IDLE)
def test_an_idle_input_or_a_copy_does_not(name):
    found = load_audio(np.column_stack([IDLE[name], MURMUR]), 4000)
    np.testing.assert_allclose(found.samples, load_audio(MURMUR, 4000).samples, atol=1e-4)


@pytest.mark.parametrize("version", SAVERS)
def test_a_list_of_names_labels_a_matlab_matrix(version):
    labels = {"units": np.array(["mV", "Pa"]), "labels": np.array(["Heart sound", "EKG"])}
    SAVERS[version]("a.mat", {"data": np.c_[PCG / 500, OTHER], "isi": 1.0, "isi_units": ["ms"], **labels})
    assert assert_is(PCG, "a.mat") == ""
    assert_is(OTHER, "a.mat", channel="ekg")


def test_so_does_a_cell_in_a_struct_and_blocks_are_not_confused():
    own = {"label": np.array(["ECG II", "", "PCG"], object), "trial": np.stack([OTHER, OTHER, PCG]), "fsample": RATE}
    scipy.io.savemat("a.mat", {"fs": 500, "rec": own})
    assert_is(PCG, "a.mat")
    first = {"data_block1": np.stack([OTHER, PCG[::-1]]), "titles_block1": np.array(["ECG", "PCG"]), "fs": RATE}
    scipy.io.savemat(
        "a.mat", first | {"data_block2": np.stack([PCG, OTHER]), "titles_block2": np.array(["PCG", "ECG"])}
    )
    assert load_locations("a.mat").channels == [2, 3]
    assert_is(PCG, "a.mat", channel=3)


def with_object(name, kind):
    """As MATLAB saves an object: a reference, and its data in an array of bytes without a name."""

    def element(code, content):
        return struct.pack("<II", code, len(content)) + content + bytes(-len(content) % 8)

    def array(code, *parts):
        return element(14, element(6, struct.pack("<II", code, 0)) + b"".join(element(*part) for part in parts))

    scipy.io.savemat("a.mat", {"x": PCG, "fs": RATE})
    data = array(9, (5, struct.pack("<ii", 1, 999)), (1, b""), (2, bytes(range(111)) * 9))
    with Path("a.mat").open("ab") as file:
        file.write(array(17, (1, name), (1, b"MCOS"), (1, kind)) + data)
    return "a.mat"


def test_matlabs_objects_are_no_signals():
    assert_is(PCG, with_object(b"pcg_note", b"string"))
    assert_is(PCG, with_object(b"results", b"table"))


def matlab(**variables):
    scipy.io.savemat("a.mat", variables)
    return "a.mat"


def table_in_7_3():
    with h5py.File(save_7_3("a.mat", {"x": PCG, "fs": RATE}), "r+") as file:
        file.create_dataset("pcg", (1, 6), "u4").attrs.update(MATLAB_class=b"timetable", MATLAB_object_decode=3)
    return "a.mat"


def slow_in_edf():
    Path("a.edf").write_bytes(edf({"Aux": PCG, "PCG": OTHER[::4]}))
    return "a.edf"


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: saved(lines("{};{}mV", PCG, OTHER, head="fs=1000\naux;Phono\n")), "Phono holds more than numbers"),
        (lambda: saved(lines("{},0", PCG, head="fs=1000\naux,mic\n")), "mic never changes"),
        (lambda: saved(lines("{},{}", PCG, OTHER, head="fs=1000\nPCG,PCG2\n")), "several signals"),
        (lambda: saved(lines("{},{}", PCG, OTHER, head="fs=1000\nchest,room mic\n")), "several signals"),
        (lambda: matlab(x=PCG, fs=RATE, pcg=np.array([OTHER, OTHER[1:]], object)), "pcg is no vector"),
        (lambda: with_object(b"pcg", b"timeseries"), "pcg is no vector"),
        (table_in_7_3, "pcg is no vector"),
        (lambda: matlab(**labchart({"Aux": [(RATE, PCG)], "PCG": [None]})), "PCG was not recorded"),
        (slow_in_edf, "PCG is sampled below 300 Hz"),
        (lambda: write_record("16", {"ECG": PCG}), "not named as sounds"),
    ],
)
def test_no_other_signal_stands_in_for_the_heart_sound_unless_it_is_chosen(make, cause):
    path = make()
    with pytest.raises(AudioError, match=f"{cause}.*--channel"):
        load_audio(path)
    assert_is(PCG, path, channel=1)


@pytest.mark.parametrize(
    "text",
    [
        lines("{},{},Littmann,3,1000", COUNT, PCG, head="n,value,stethoscope,mic_gain,fs_pcg\n"),
        lines("{},{},{},{}", 2 * SECONDS, OTHER, SECONDS, PCG, head="t,ecg,t,pcg\n"),
        "fs=1000\n" + "\n".join(",".join(map(str, row)) for row in (["aux", *OTHER], ["heart_sound", *PCG])),
    ],
    ids=["notes", "a clock for each signal", "named rows"],
)
def test_the_heart_sound_among_other_columns(text):
    assert assert_is(PCG, saved(text)) == ""


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg, to write the files")
@pytest.mark.parametrize("suffix", ["mka", "ogg"])
def test_audio_tracks_are_channels(suffix):
    tracks = [
        "-i",
        write_wav("1.wav", np.c_[HEALTHY, HEALTHY]),
        "-i",
        write_wav("2.wav", MURMUR),
        "-map",
        "0",
        "-map",
        "1",
    ]
    ffmpeg(*tracks, "-c:a", "flac", "-metadata:s:1", "title=PCG", f"named.{suffix}")
    ffmpeg(*tracks, "-c:a", "flac", f"a.{suffix}")
    assert assert_is(MURMUR, f"named.{suffix}", 4000) == ""
    with pytest.raises(AudioError, match="2 audio tracks"):
        load_audio(f"a.{suffix}")
    assert_is(MURMUR, f"a.{suffix}", 4000, channel=3)
    assert_is(HEALTHY, f"a.{suffix}", 4000, channel=2)


@pytest.mark.parametrize(
    "make",
    [
        lambda: sparse("a.bdf", edf({"PCG": PCG}, 24), 10**8),
        lambda: sparse("a.edf", edf({"PCG": PCG}), 10**8),
        lambda: sparse("a.wav", write_wav("short.wav", PCG / 128, RATE).read_bytes(), 10**8),
        lambda: scipy.io.savemat("a.mat", {"x": np.zeros(10**7, "i2"), "beats": COUNT, "fs": RATE}) or "a.mat",
    ],
)
def test_a_long_recording_is_refused_before_it_is_read(make):
    path = make()
    tracemalloc.start()
    with pytest.raises(AudioError, match=r"hours is over the limit"):
        load_audio(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 15e6
