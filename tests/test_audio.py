import struct
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.signal
from helpers import heart, write_wav

import heartnet
from heartnet.audio.discovery import find_audio, unique_names
from heartnet.audio.filtering import band_pass, high_pass, reflected
from heartnet.audio.loading import load_audio
from heartnet.audio.preprocessing import remove_hum
from heartnet.audio.spectra import bin_means, low_mel_power, mel_filters
from heartnet.core.arrays import quantile
from heartnet.core.cache import Cache
from heartnet.core.errors import AudioError
from heartnet.datasets.base import Recording
from heartnet.folds.extraction import FeatureExtractor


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
}


@pytest.fixture(scope="module")
def screening():
    return heartnet.load()


@pytest.mark.parametrize("name", TWINS)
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
        (lambda x: Path("a.wav").write_text("<!DOCTYPE html><title>404</title>", encoding="utf-8"), "HTML"),
        (lambda x: Path("a.wav").write_bytes(bytes(range(256)) * 9), "not audio"),
        (lambda x: write_wav("a.wav", x[:0]), "no samples"),
        (lambda x: write_wav("a.wav", np.r_[x, np.nan], subtype="FLOAT"), "NaN"),
        (lambda x: write_wav("a.wav", x[:400]), "shorter than one"),
        (lambda x: write_wav("a.wav", x[:1600]), "shorter than one"),
        (lambda x: write_wav("a.wav", x, 250), "250 Hz"),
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


def test_folders_yield_recordings_alone():
    for name in ("a.WAV", "._a.wav", "a.hea", "b.hea", "b.dat", "notes.txt", "sub/c.flac", "__MACOSX/d.wav"):
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).touch()
    assert [path.as_posix() for path in find_audio(Path())] == ["a.WAV", "b.hea", "sub/c.flac"]


def test_a_search_says_what_it_passed_over_and_takes_it_when_asked(cli):
    samples, _ = heart()
    write_wav("d/a.wav", samples)
    np.savetxt("d/log.TXT", samples, header="fs = 4000")
    scipy.io.savemat("d/signal.mat", {"x": samples, "fs": 4000})
    scipy.io.savemat("d/states.mat", {"onsets": np.arange(200)})
    outcome = cli("predict", "d", "--format", "csv")
    assert (
        outcome.status == 0 and "passed over 2 file(s): 1 .txt, 1 .mat" in outcome.err and "--also txt" in outcome.err
    )
    assert outcome.out.count(",normal,") == 2 and "signal.mat" in outcome.out
    assert cli("predict", "d", "--format", "csv", "--also", "txt,csv").out.count(",normal,") == 3


def test_heartnets_own_tables_are_not_offered_as_recordings(cli):
    heartnet.simulate("d", "binary", subjects=1, seconds=4)
    cli("segment", "d", "--confidence", "--out", "d/states")
    said = cli("predict", "d").err
    assert "5 .csv" in said and "--also" not in said


@pytest.mark.parametrize("rate", [300, 333, 500, 799, 800])
def test_a_low_rate_gives_beats_and_from_800_hz_an_answer(rate, murmur, screening, caplog):
    path = write_wav("a.wav", resampled(murmur[0], rate), rate)
    findings, prediction = heartnet.analyse(path), screening.predict(path)
    assert findings.heart_rate == pytest.approx(murmur[1].heart_rate, abs=1) == heartnet.segment(path).heart_rate
    assert f"sampled at {rate} Hz" in caplog.text and findings.advice[0].startswith("The sample rate is low")
    assert (findings.murmur.answer, prediction.label) == (("present", "abnormal") if rate == 800 else ("unsure",) * 2)
    [member] = screening.members
    trained = FeatureExtractor(screening.quality, member.segmenter, member.features, Cache(None))(
        Recording("a", path, "")
    )
    assert (trained.problem or None) == prediction.reason
    assert rate == 800 or f"{rate} Hz is too low" in findings.murmur.reason


def test_names_grow_only_as_far_as_they_collide():
    paths = [Path(name) for name in ("x/a.wav", "y/a.wav", "y/a.flac", "y/b.wav")]
    assert unique_names(paths) == ["x/a", "y/a.wav", "y/a.flac", "b"]


def test_band_pass_is_scipys_butterworth():
    signal = np.random.default_rng(0).normal(size=6000)
    expected = signal
    for hz, kind in ((25, "highpass"), (400, "lowpass")):
        expected = scipy.signal.sosfiltfilt(scipy.signal.butter(2, hz, kind, fs=2000, output="sos"), expected)
    np.testing.assert_allclose(band_pass(signal, 25, 400)[500:-500], expected[500:-500], atol=1e-5)


@pytest.mark.parametrize("length", [1, 500, 800, 801, 6000])
def test_the_quick_forms_are_the_plain_ones(length):
    signal = np.random.default_rng(0).normal(size=length).astype(np.float32)
    np.testing.assert_array_equal(reflected(signal, 800, 30), np.pad(signal, (800, 30), mode="reflect"))
    np.testing.assert_allclose(high_pass(signal, 10), band_pass(signal, 10, None), atol=1e-5)
    for share in (0, 0.5, 0.7, 1):
        assert quantile(signal, share) == pytest.approx(np.quantile(signal, share), abs=1e-6)


def test_the_filter_bank_is_scipys_spectrogram():
    signal = np.random.default_rng(0).normal(size=2000)
    options = {"window": "hann", "nperseg": 96, "noverlap": 56, "nfft": 128, "detrend": False}
    *_, power = scipy.signal.spectrogram(signal[12:], return_onesided=False, scaling="spectrum", **options)
    expected = power[:65].T * 48**2 @ mel_filters(16, 128, 10, 450)
    np.testing.assert_allclose(low_mel_power(signal)[1 : 1 + len(expected)], expected, rtol=1e-4)


def test_hum_is_removed_and_the_heart_is_not(murmur):
    clean = load_audio(murmur[0], 4000).samples
    noisy = clean + np.sin(2 * np.pi * 50.07 * np.arange(len(clean)) / 2000).astype(np.float32)
    assert (remove_hum(noisy) - clean).std() < 0.03


def test_bin_means_weighs_partial_samples():
    np.testing.assert_allclose(bin_means(np.array([1.0, 3, 5, 7]), np.array([0.5, 2, 4])), [3.5 / 1.5, 6])
