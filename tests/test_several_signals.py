"""A signal beside the sound: found by name in each format, and aligned through every step."""

from pathlib import Path

import edfio
import numpy as np
import pytest
import scipy.io
import torch
from helpers import heart, write_wav
from scipy.signal import resample_poly

import heartnet
from heartnet.audio.other_signals import SignalError, read_signal
from heartnet.core.errors import UsageError
from heartnet.features.waveforms import Cycles, Windows
from heartnet.models.base import Model
from heartnet.models.pipeline import Member, Pipeline
from heartnet.networks.assembly import assembled
from heartnet.networks.augmentation import Augmentation
from heartnet.networks.blueprint import Blueprint, Input
from heartnet.quality import QualityCheck
from heartnet.segmentation.api import load_segmenter

SOUND = heart(seconds=8)[0]


def lead(rate):
    """Slow waves, which the sound's filter would remove."""
    time = np.arange(8 * rate) / rate
    return 0.4 * np.sin(2 * np.pi * 3 * time) + 0.3 * np.sin(2 * np.pi * 7.3 * time)


def as_wfdb():
    write_wav("r.wav", SOUND)
    stored = np.rint(lead(4000) * 1000).astype("<i2")
    stored[9000:9010] = -32768
    Path("r.dat").write_bytes(stored.tobytes())
    Path("r.hea").write_text("r 2 4000 32000\nr.wav 16+44 1 16 0 0 0 0 PCG\nr.dat 16 1000 16 0 0 0 0 ECG\n", "utf-8")
    return "r.wav"


def as_edf():
    edfio.Edf([edfio.EdfSignal(lead(250), 250, label="EKG II"), edfio.EdfSignal(SOUND, 4000, label="PCG")]).write(
        "r.edf"
    )
    return "r.edf"


def as_matlab():
    scipy.io.savemat("r.mat", {"ECG": lead(4000), "PCG": SOUND, "fs": 4000})
    return "r.mat"


def as_text():
    np.savetxt(
        "r.csv", np.c_[np.arange(32000) / 4000, lead(4000), SOUND], "%.6f", ",", header="time,ecg,pcg", comments=""
    )
    return "r.csv"


def as_channels():
    return write_wav("r.wav", np.c_[SOUND, lead(4000)])


@pytest.mark.parametrize("write", [as_wfdb, as_edf, as_matlab, as_text, as_channels])
def test_it_is_read_on_the_sounds_clock_without_the_sounds_filter(write):
    by_number = write is as_channels
    audio = heartnet.load_audio(write(), channel=1 if by_number else None)
    found = read_signal(audio, 2 if by_number else "ecg")
    assert len(found) == len(audio.samples)
    np.testing.assert_allclose(found[4000:-4000], (lead(2000) / lead(2000).std())[4000:-4000], atol=0.02)


@pytest.mark.parametrize(
    ("write", "name", "message"),
    [
        (lambda: write_wav("r.wav", SOUND), "ecg", "the signal ecg: the file has none of that name"),
        (as_matlab, "ppg", "has no channel ppg; its signals are 1: ECG, 2: PCG"),
        (as_matlab, 2, "it is the heart sound"),
        (lambda: (as_wfdb(), Path("r.dat").unlink())[0], "ecg", "r.dat is not beside it"),
        (lambda: (as_wfdb(), Path("r.dat").write_bytes(bytes(64000)))[0], "ecg", "it is flat"),
        (lambda: (as_wfdb(), Path("r.dat").write_bytes(Path("r.dat").read_bytes()[:32000]))[0], "ecg", "lasts 4.0 s"),
    ],
)
def test_a_missing_signal_is_named(write, name, message):
    with pytest.raises(SignalError, match=message):
        read_signal(heartnet.load_audio(write()), name)


@pytest.mark.parametrize("family", [Windows, Cycles])
def test_signals_stay_aligned_where_other_sound_is_cut_out(family):
    noise = np.random.default_rng(0).normal(0, SOUND.std(), 14_321)
    sound = np.r_[noise, SOUND, noise, SOUND]
    copy = resample_poly(sound, 1, 2) * 3 + 1  # at another rate, gain and offset
    signals = [edfio.EdfSignal(sound[:92_000], 4000, label="PCG"), edfio.EdfSignal(copy[:46_000], 2000, label="copy")]
    edfio.Edf(signals).write("r.edf")
    neural = load_segmenter("neural")
    member = Member(neural, family(signals=["pcg", "copy"]), Model())
    pipeline = Pipeline([member], QualityCheck(neural, heart_only=True), ["a", "b"])
    result = pipeline.apply(heartnet.load_audio("r.edf"), until="features")
    assert result.usable.joined
    for first, second in result.features[0].reshape(-1, 2, member.features.samples):
        assert np.abs(np.correlate(first, second, "full")).argmax() == len(first) - 1


def test_augmentation_moves_signals_together_and_colours_only_the_sound():
    x = torch.tensor(SOUND[:5000], dtype=torch.float32).expand(32, 2, -1)
    torch.manual_seed(1)
    moved = Augmentation(noise=0, response=0, masking=0, tempo=0.3)(x)
    assert torch.allclose(moved[:, 0], moved[:, 1], atol=1e-6) and not torch.allclose(moved, x, atol=0.01)
    coloured = Augmentation(noise=1, tempo=0, masking=0)(x, sound=1)
    assert torch.allclose(coloured[:, 0], x[:, 0], atol=1e-5) and not torch.allclose(coloured[:, 1], x[:, 1], atol=0.01)


def with_channels(num_classes, in_channels):
    return torch.nn.Conv1d(in_channels, num_classes, 1)


def test_a_network_that_takes_in_channels_gets_every_signal():
    assert assembled(Blueprint.of(with_channels), 2, Input((3, 100), ["pcg", "ecg", 3])).in_channels == 3


def test_a_recording_without_the_signal_is_an_error_and_another_signal_another_experiment(cli):
    manifest = heartnet.simulate("sounds", "patients", subjects=3, seconds=3)
    Path("sounds/normal/sim0000_1.dat").unlink()
    data = ["data=manifest", f"data.root={manifest}", "signals=[pcg,ecg]"]
    words = [*data, "experiment=network", "model.epochs=1", "+model.network.channels=2", "split.folds=2", "run_dir=run"]
    missing = "sim0000_1.wav: the signal ecg: its signal file sim0000_1.dat is not beside it"
    for command in ["check", *data], ["train", *words], ["predict", manifest, "--model", "run"]:
        outcome = cli(*command)
        assert outcome.status == 1 and missing in outcome.out + outcome.err
    Path("sounds/normal/sim0000_2.dat").write_bytes(Path("sounds/normal/sim0000_3.dat").read_bytes())
    with pytest.raises(UsageError, match="overwrite"):
        heartnet.train(*words)
