"""Compressed sound is decoded to the end of the stream, whatever its header says or leaves out."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from helpers import heart, write_wav

import heartnet
from heartnet.audio.loading import load_audio
from heartnet.core.errors import AudioError

pytestmark = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg, to write the files")

HEALTHY, MURMUR = heart(seconds=8, seed=3)[0], heart("AS", seconds=8, seed=2)[0]


def ffmpeg(*words):
    return subprocess.run(["ffmpeg", "-nostdin", "-v", "error", *words], check=True, capture_output=True).stdout


def encoded(sound, suffix, options="", rate=44100):
    ffmpeg("-y", "-i", write_wav("source.wav", sound), "-ar", str(rate), *options.split(), f"encoded.{suffix}")
    return Path(f"encoded.{suffix}").read_bytes()


def saved(name, *parts):
    Path(name).write_bytes(b"".join(parts))
    return name


def tag(content):
    frame = b"PRIV" + len(content).to_bytes(4, "big") + bytes(2) + content
    return b"ID3\x03\0\0" + bytes(len(frame) >> shift & 0x7F for shift in (21, 14, 7, 0)) + frame


def likeness(samples, sound):
    """The correlation with `sound` at the best lag, since encoders add a little silence."""
    expected = load_audio(sound, 4000).samples[1000:-1000]
    padded = np.pad(samples[: len(expected) + 3000], (0, 1000))
    lag = int(np.abs(np.correlate(padded, expected)).argmax())
    return abs(np.corrcoef(padded[lag : lag + len(expected)], expected)[0, 1])


def test_an_mp3_without_a_header_is_read_past_the_length_that_its_first_frames_suggest(capfd):
    sound = np.r_[0.5 * np.random.default_rng(0).uniform(-1, 1, 400), HEALTHY, MURMUR]
    path = saved("a.mp3", encoded(sound, "mp3", "-q:a 2 -write_xing 0"))
    audio = load_audio(path)
    assert audio.seconds == pytest.approx(16.1, abs=0.1) and audio.warnings == []
    assert heartnet.analyse(path).murmur.answer == "present"
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("suffix", "options"),
    [
        *[(suffix, "") for suffix in ("mp3", "ogg", "flac", "wav", "aiff", "m4a", "aac", "mka")],
        ("mp3", "-id3v2_version 0"),
        ("mp3", "-id3v2_version 0 -write_xing 0"),
        ("opus", "-ar 48000"),
        ("webm", "-ar 48000"),
    ],
)
def test_recordings_end_to_end_are_all_read_even_if_their_rates_differ(suffix, options, capfd):
    for second in options, f"-ar 22050 -ac 2 {options}":
        audio = load_audio(saved(f"a.{suffix}", encoded(HEALTHY, suffix, options), encoded(MURMUR, suffix, second)))
        assert audio.seconds == pytest.approx(16, abs=0.25) and audio.warnings == []
        assert likeness(audio.samples, HEALTHY) > 0.9 and likeness(audio.samples[16_000:], MURMUR) > 0.9
    assert capfd.readouterr() == ("", "")


def test_a_joined_recording_that_is_cut_short_or_unreadable_is_named():
    first, second = encoded(HEALTHY, "flac"), encoded(MURMUR, "flac")
    [warning] = load_audio(saved("a.flac", first, second[: len(second) // 2])).warnings
    assert warning.startswith("recording 2 of the 2 that it joins: truncated")
    with pytest.raises(AudioError, match="recording 2 of the 2"):
        load_audio(saved("a.wav", encoded(HEALTHY, "wav"), b"RIFF\0\0\0\0WAVE" + bytes(999)))


@pytest.mark.parametrize("options", ["", "-write_xing 0"])
def test_tags_are_neither_sound_nor_damage(options, capfd):
    sound, picture = encoded(HEALTHY, "mp3", options), np.random.default_rng(0).bytes(200_000)
    old_tag = b"TAG" + b"title".ljust(125, b"\0")
    for parts in [tag(picture), sound], [sound, old_tag], [sound, tag(picture)], [sound, bytes(5000)]:
        audio = load_audio(saved("a.mp3", *parts))
        assert audio.seconds == pytest.approx(8, abs=0.1) and audio.warnings == []
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("suffix", ["mp3", "mka", "wav"])
def test_damage_costs_only_its_own_frames_and_the_decoder_stays_silent(suffix, capfd):
    content = bytearray(encoded(HEALTHY, suffix, "-c:a libmp3lame"))
    middle = len(content) // 2
    content[middle : middle + 3000] = np.random.default_rng(0).bytes(3000)
    audio = load_audio(saved(f"a.{suffix}", content))
    assert audio.seconds > 7.4 and ("has gaps" if suffix == "mka" else "truncated") in audio.warnings[0]
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("blob.wav", "-c:a libopus -f webm"),
        ("a.aac", "-f adts"),
        ("a.wma", "-c:a wmav2 -f asf"),
        ("a.caf", "-c:a pcm_alaw -f caf"),
        ("a.avi", "-c:a pcm_u8 -ac 2 -f avi"),
        ("a.m4a", None),
        ("a.mp4", None),
    ],
)
def test_media_files_are_found_and_answered_without_ffmpeg(name, options, cli, monkeypatch):
    sound, truth = heart("AS", seed=2)
    picture = ["-f", "lavfi", "-i", "color=s=16x16:d=9"] * (name == "a.mp4")
    source, target = ["-i", write_wav("source.wav", sound), *picture, "-ar", "48000"], Path("d", name)
    target.parent.mkdir()
    # Through a pipe, as a browser writes: with no length in the header.
    target.write_bytes(ffmpeg(*source, *options.split(), "-")) if options else ffmpeg(*source, target)
    monkeypatch.setenv("PATH", "")
    outcome = cli("predict", "d")
    assert outcome.status == 0 and "| abnormal" in outcome.out and "warning" not in outcome.err
    assert heartnet.segment(target).heart_rate == pytest.approx(truth.heart_rate, abs=1)


def test_a_long_file_that_states_no_length_is_refused_before_it_is_decoded():
    silence = ["-f", "lavfi", "-i", "anullsrc=r=8000:cl=mono:d=3", "-af", "asetpts=4000*PTS"]
    with pytest.raises(AudioError, match="over the limit"):
        load_audio(saved("a.webm", ffmpeg(*silence, "-c:a", "flac", "-f", "matroska", "-")))
