import shutil
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest
import scipy.signal
from helpers import heart, write_wav

import heartnet
from heartnet.audio.conditioning import remove_hum
from heartnet.audio.discovery import find_audio, unique_names
from heartnet.audio.filtering import band_pass
from heartnet.audio.loading import load_audio
from heartnet.audio.spectra import bin_means
from heartnet.core.errors import AudioError

needs_ffmpeg = pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")


def resampled(samples, rate):
    return scipy.signal.resample_poly(samples, rate, 4000)


def hum(samples, hz):
    time = np.arange(len(samples)) / 4000
    return 0.5 * samples + 0.2 * np.sin(2 * np.pi * hz * time) + 0.05 * np.sin(6 * np.pi * hz * time)


def patched(path, offset, content):
    data = bytearray(path.read_bytes())
    data[offset : offset + len(content)] = content
    path.write_bytes(data)
    return path


def with_chunks(path):
    data = path.read_bytes()
    body = data[8:36] + b"JUNK\x03\0\0\0abc\0" + data[36:] + b"LIST\x04\0\0\0INFO"
    path.write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body)
    return path


def wfdb(samples, storage):
    bits = {16: 16, 212: 12, 80: 8, 24: 24}[storage]
    values = (
        np.column_stack([np.arange(len(samples)) % 100, np.rint(samples * 2 ** (bits - 1))])
        .astype(int)
        .ravel()
        .tolist()
    )
    if storage == 212:
        content = b"".join(
            bytes([a & 255, (a >> 8 & 15) | (b >> 8 & 15) << 4, b & 255]) for a, b in zip(values[::2], values[1::2])
        )
    else:
        content = (
            bytes(v + 128 for v in values)
            if storage == 80
            else b"".join(v.to_bytes(bits // 8, "little", signed=True) for v in values)
        )
    Path("r.dat").write_bytes(content)
    Path("r.hea").write_text(
        f"r 2 4000 {len(samples)}\nr.dat {storage} 200 12 0 0 0 0 ECG\nr.dat {storage} 1 12 0 0 0 0 PCG\n"
    )
    return Path("r.hea")


def m4a(samples):
    subprocess.run(["ffmpeg", "-v", "error", "-i", write_wav("a.wav", samples), "-ar", "44100", "a.m4a"], check=True)
    return Path("a.m4a")


TWINS = {
    **{
        f"{rate} Hz": lambda x, rate=rate: write_wav("a.wav", resampled(x, rate), rate)
        for rate in (1000, 2000, 8012, 44100, 96000)
    },
    **{
        kind: lambda x, kind=kind: write_wav("a.wav", x, subtype=kind)
        for kind in ("PCM_U8", "PCM_24", "PCM_32", "FLOAT", "DOUBLE")
    },
    **{
        kind: lambda x, kind=kind: write_wav(f"a.{kind}", resampled(x, 44100), 44100)
        for kind in ("flac", "ogg", "mp3", "aiff")
    },
    **{f"wfdb {storage}": lambda x, storage=storage: wfdb(x, storage) for storage in (16, 24, 80, 212)},
    "extensible": lambda x: write_wav("a.wav", x, format="WAVEX"),
    "extra chunks": lambda x: with_chunks(write_wav("a.wav", x)),
    "silent channel": lambda x: write_wav("a.wav", np.column_stack([0 * x, x])),
    "inverted channel": lambda x: write_wav("a.wav", np.column_stack([x, -x])),
    "offset": lambda x: write_wav("a.wav", 0.4 * x + 0.5),
    "50 Hz hum": lambda x: write_wav("a.wav", hum(x, 49.95)),
    "60 Hz hum": lambda x: write_wav("a.wav", hum(x, 60)),
    "low gain": lambda x: write_wav("a.wav", x * 1e-7, subtype="FLOAT"),
    "huge gain": lambda x: write_wav("a.wav", x * 1e30, subtype="FLOAT"),
    "odd name": lambda x: write_wav("cœur d'été/É 1.WAV", x),
    "RIFF size 0": lambda x: patched(write_wav("a.wav", x), 4, bytes(4)),
    "RIFF size wrong": lambda x: patched(write_wav("a.wav", x), 4, struct.pack("<I", 99)),
    "both sizes 0": lambda x: patched(patched(write_wav("a.wav", x), 4, bytes(4)), 40, bytes(4)),
    "data size too small": lambda x: patched(write_wav("a.wav", x), 40, struct.pack("<I", 4000)),
    "data size unknown": lambda x: patched(write_wav("a.wav", x), 40, b"\xff" * 4),
    "m4a": m4a,
}


@pytest.fixture(scope="module")
def screening():
    return heartnet.load()


@pytest.mark.parametrize("name", [pytest.param(name, marks=needs_ffmpeg) if name == "m4a" else name for name in TWINS])
def test_an_ordinary_file_gives_the_result_of_its_clean_twin(name, screening):
    clear, _ = heart("AS", seed=2)  # far from the threshold: the noise of 8 bits moves a probability by up to 0.15
    clean, twin = screening.predict(clear, 4000), screening.predict(TWINS[name](clear))
    assert twin.label == clean.label == "abnormal"
    for state in (1, 3):
        expected, found = (
            times[(times > 0.3) & (times < 7.7)] for times in (p.segmentation.centres(state) for p in (clean, twin))
        )
        assert len(expected) >= 8
        np.testing.assert_allclose(found, expected, atol=0.02)


def test_gain_and_polarity_change_nothing(murmur, screening):
    first, second = screening.predict(murmur[0], 4000), screening.predict(-0.01 * murmur[0], 4000)
    assert second.probabilities == pytest.approx(first.probabilities, abs=1e-3)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda x: Path("a.wav").write_bytes(b""), "empty"),
        (lambda x: Path("a.wav").write_text("<!DOCTYPE html><title>404</title>"), "HTML"),
        (lambda x: Path("a.wav").write_bytes(bytes(range(256)) * 9), "not audio"),
        (lambda x: write_wav("a.wav", x[:0]), "no samples"),
        (lambda x: write_wav("a.wav", np.r_[x, np.nan], subtype="FLOAT"), "NaN"),
        (lambda x: write_wav("a.wav", x[:400]), "shorter than one"),
        (lambda x: write_wav("a.wav", x[:1600]), "shorter than one"),
        (lambda x: write_wav("a.wav", x, 500), "500 Hz"),
        (lambda x: patched(write_wav("a.wav", x), 24, struct.pack("<I", 2 * 10**9)), "rate"),
        (lambda x: patched(write_wav("a.wav", x), 40, struct.pack("<I", 3 * 10**9)), "over the limit"),
        (lambda x: write_wav("a.wav", np.column_stack([x, x[::-1]])), "--channel"),
        (lambda x: None, "no such file"),
    ],
)
def test_a_broken_file_is_named_with_its_cause(make, cause, murmur, screening):
    make(murmur[0])
    with pytest.raises(AudioError, match=rf"^a\.wav: .*{cause}"):
        screening.predict("a.wav")


@pytest.mark.parametrize("kind", ["wav", "flac", "ogg", "mp3", "aiff"])
def test_truncation_is_warned_of_and_only_then(kind, murmur):
    path = write_wav(f"a.{kind}", resampled(murmur[0], 44100), 44100)
    assert load_audio(path).warnings == []
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    audio = load_audio(path)
    assert "truncated" in audio.warnings[0]
    assert 3 < audio.seconds < 7


def test_heavy_clipping_is_warned_of(murmur):
    assert "clipped" in load_audio(np.clip(8 * murmur[0], -1, 1), 4000).warnings[0]


def test_a_channel_can_be_chosen(murmur):
    stereo = np.column_stack([murmur[0][::-1], murmur[0]])
    np.testing.assert_allclose(
        load_audio(stereo, 4000, channel=2).samples, load_audio(murmur[0], 4000).samples, atol=1e-5
    )
    with pytest.raises(AudioError, match="no channel 3"):
        load_audio(stereo, 4000, channel=3)


def test_m4a_without_ffmpeg_says_so(monkeypatch):
    monkeypatch.setenv("PATH", "")
    Path("a.m4a").write_bytes(b"\0\0\0\x18ftypM4A " + bytes(99))
    with pytest.raises(AudioError, match="needs ffmpeg"):
        load_audio("a.m4a")


def test_folders_yield_recordings_alone():
    for name in ("a.WAV", "._a.wav", "a.hea", "b.hea", "b.dat", "notes.txt", "sub/c.flac", "__MACOSX/d.wav"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).touch()
    assert [path.as_posix() for path in find_audio(Path())] == ["a.WAV", "b.hea", "sub/c.flac"]


def test_names_grow_only_as_far_as_they_collide():
    paths = [Path(name) for name in ("x/a.wav", "y/a.wav", "y/a.flac", "y/b.wav")]
    assert unique_names(paths) == ["x/a", "y/a.wav", "y/a.flac", "b"]


def test_band_pass_is_scipys_butterworth():
    signal = np.random.default_rng(0).normal(size=6000)
    expected = signal
    for hz, kind in ((25, "highpass"), (400, "lowpass")):
        expected = scipy.signal.sosfiltfilt(scipy.signal.butter(2, hz, kind, fs=2000, output="sos"), expected)
    np.testing.assert_allclose(band_pass(signal, 25, 400)[500:-500], expected[500:-500], atol=1e-5)


def test_hum_is_removed_and_the_heart_is_not(murmur):
    clean = load_audio(murmur[0], 4000).samples
    noisy = clean + np.sin(2 * np.pi * 50.07 * np.arange(len(clean)) / 2000).astype(np.float32)
    assert (remove_hum(noisy) - clean).std() < 0.03


def test_bin_means_weighs_partial_samples():
    np.testing.assert_allclose(bin_means(np.array([1.0, 3, 5, 7]), np.array([0.5, 2, 4])), [3.5 / 1.5, 6])
