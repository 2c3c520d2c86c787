"""A sample lies in time where its file says, and a gap stays a gap."""

import io
import shutil
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import av
import numpy as np
import pytest
import scipy.io
import soundfile
from helpers import heart
from test_compressed_files import HEALTHY, encoded, ffmpeg
from test_file_formats import COUNT, OTHER, PCG, RATE, lines, saved
from test_lab_files import edf, labchart

import heartnet
from heartnet.audio.gaps import find_gaps
from heartnet.audio.loading import load_audio
from heartnet.core.errors import AudioError

needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg, to write the files")
KEPT = (COUNT < 2000) | (COUNT >= 4000)


def assert_in_place(path, whole, within=0.002, **options):
    """The last second but one of the `whole` sound lies at its own time."""
    audio = load_audio(path, **options)
    expected, slack = whole.samples[-4000:-2000], round(2000 * within)
    there = audio.samples[len(whole.samples) - 4000 - slack :][: 2000 + 2 * slack]
    assert np.abs(np.correlate(there, expected)).max() > 0.9 * np.linalg.norm(there) * np.linalg.norm(expected)
    assert "has gaps" in " ".join(audio.warnings)
    assert not audio.samples[5000:6000].any()


@needs_ffmpeg
@pytest.mark.parametrize(("suffix", "options"), [("m4a", ""), ("mka", "-c:a flac"), ("ogg", ""), ("opus", "")])
def test_lost_packets(suffix, options):
    encoded(HEALTHY, suffix, options, rate=48000)
    dropping = r"noise=amount=0:drop=between(pts*tb\,2.2\,3.3)"
    ffmpeg("-i", f"encoded.{suffix}", "-c", "copy", "-bsf:a", dropping, "-page_duration", "50000", f"a.{suffix}")
    whole = load_audio(f"encoded.{suffix}")
    assert whole.warnings == []
    assert_in_place(f"a.{suffix}", whole, within=0.015)
    twice = load_audio(saved_bytes(f"twice.{suffix}", 2 * Path(f"a.{suffix}").read_bytes()))
    assert twice.seconds == pytest.approx(16, abs=0.1) and not twice.samples[21_000:22_000].any()


def saved_bytes(name, content):
    Path(name).write_bytes(content)
    return name


def paused_edf(starts, bits):
    width = bits // 8
    notes = np.frombuffer(b"".join((b"+%g\x14\x14" % start).ljust(12, b"\0") for start in starts), np.uint8)
    signals = {f"{'EB'[width - 2]}DF Annotations": notes.reshape(-1, width) @ 256 ** np.arange(width), "PCG": PCG[KEPT]}
    return saved_bytes("a.edf", edf(signals, bits, seconds=4))


@pytest.mark.parametrize("bits", [16, 24])
def test_pauses_in_edf_and_bdf(bits):
    assert_in_place(paused_edf([0.5, 1.5, 4.5, 5.5], bits), load_audio(PCG, RATE))
    assert load_audio(paused_edf([0, 1, 2, 3], bits), channel=1).warnings == []
    for starts, cause in ([0, 1, 9000, 9001], "over the limit.*counting its gaps"), ([0, 5, 1, 2], "backwards"):
        with pytest.raises(AudioError, match=cause):
            load_audio(paused_edf(starts, bits))


def test_labcharts_blocks_lie_at_their_times():
    blocks = labchart({"PCG": [(RATE, PCG[:2000]), None, (RATE, PCG[4000:])], "ECG": [(RATE, OTHER[:1000])] * 3})
    scipy.io.savemat("a.mat", blocks | {"blocktimes": 739_000.4 + np.array([0, 2.5, 4]) / 86_400})
    assert_in_place("a.mat", load_audio(PCG, RATE))


TIMES = np.array([datetime(2024, 1, 1) + timedelta(milliseconds=int(count)) for count in COUNT])
LOGS = {
    "a time column": ("ms,x\n", "{},{}", COUNT),
    "a counter": ("# fs: 1000\nsample,x\n", "{},{}", COUNT),
    "a counter of two bytes": ("# fs: 1000\nseq,x\n", "{},{}", (COUNT + 64_000) % 2**16),
    "a counter of packets": ("# fs: 1000\nseq,x\n", "{},{}", COUNT // 20),
    "a time without a unit": ("# fs: 1000\ntime,x\n", "{},{}", COUNT),
    "times of day and a rate": ("# fs: 1000\n", "{:%H:%M:%S.%f} -> {}", TIMES),
    "a coarse clock": ("ms,x\n", "{},{}", COUNT // 100 * 100),
}


@pytest.mark.parametrize("name", LOGS)
def test_pauses_in_a_log(name):
    head, form, stamps = LOGS[name]
    assert load_audio(saved(lines(form, stamps, PCG, head=head))).warnings == []
    assert_in_place(saved(lines(form, stamps[KEPT], PCG[KEPT], head=head)), load_audio(PCG, RATE))


@pytest.mark.parametrize("head", ["", "# fs: 1000\n"])
def test_a_pause_in_a_clock_of_whole_seconds_is_found_to_the_second(head):
    count = np.r_[300:6400, 11_700:18_000]
    audio = load_audio(saved(lines("10:00:{:02} {}", count // RATE, np.resize(PCG, len(count)), head=head)))
    assert audio.seconds == pytest.approx(17.7, abs=1) and audio.original_rate == pytest.approx(RATE, rel=0.002)
    assert not audio.samples[14_000:20_000].any()


def test_empty_cells_of_an_only_column():
    path = saved(lines("{}", np.where(KEPT, PCG.astype(str), '""'), head="pcg\n"))
    assert_in_place(path, load_audio(PCG, RATE), sample_rate=RATE)


def test_many_short_losses_add_up():
    kept = COUNT % 100 < 92
    scipy.io.savemat("a.mat", {"n": COUNT[kept], "x": PCG[kept], "fs": RATE})
    assert load_audio("a.mat").seconds == pytest.approx(6, abs=0.05)


def test_stamps_that_jitter_drift_stall_or_start_again_make_no_gap():
    read = np.arange(3000) * 0.02
    jitter = np.random.default_rng(0).uniform(0, 0.05, len(read))
    for stamps in read + jitter, read * 1.01, np.where((read > 9) & (read < 11), 11, read), read % 20:
        assert find_gaps(read, stamps) == []
    np.testing.assert_allclose(find_gaps(read, read + jitter + 0.5 * (read >= 30)), [(30, 0.5)], atol=0.05)


@pytest.mark.parametrize("pause", [0, 120])
def test_no_beat_lies_in_or_across_a_gap(pause):
    sound, truth = heart("AS", seconds=16, seed=2)
    count = np.arange(len(sound))
    kept = (count < 32_000) | (count >= 35_600)
    np.save("a.npy", np.rec.fromarrays([(count + 4000 * pause * (count >= 32_000))[kept], sound[kept]], names="n,pcg"))
    found = heartnet.segment("a.npy", 4000)
    np.testing.assert_allclose(found.stretches(), [[0, 8], [8.9 + pause, 16 + pause]], atol=0.3)
    assert found.heart_rate == pytest.approx(truth.heart_rate, abs=1)


@needs_ffmpeg
@pytest.mark.parametrize("suffix", ["m4a", "flac"])
def test_a_decoder_never_calls_back_into_python_where_ctrl_c_would_pass_for_the_end(suffix, monkeypatch):
    sources = []
    for module, name in (av, "open"), (soundfile, "SoundFile"):
        monkeypatch.setattr(module, name, partial(noting, sources, getattr(module, name)))
    content = encoded(HEALTHY, suffix)
    sources.clear()
    assert load_audio(saved_bytes(f"a.{suffix}", 2 * content)).seconds == pytest.approx(16, abs=0.1)
    assert sources and set(map(type, sources)) <= {int, io.FileIO}


def noting(sources, function, source, *others, **options):
    sources.append(source)
    return function(source, *others, **options)
