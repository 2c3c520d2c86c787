"""Spoils real recordings, and counts how often the models then give a wrong answer rather than none.

`python benchmarks/withheld.py` trains what is not yet in `runs/benchmarks`, and rewrites the tables in
docs/results/withheld.md. It needs `physionet2016` and `circor` in `$HEARTNET_DATA`.
"""

import logging
from collections import Counter
from functools import partial
from types import SimpleNamespace

import numpy as np
import soxr
from common import rewrite_tables, train_all
from murmurs import JOBS, SEED, analyse_all, answers_table, fold_model, load, out_of_fold
from scipy.signal import butter, sosfiltfilt
from sick_hearts import normal_adults

import heartnet
from heartnet.audio.filtering import RATE, band_pass
from heartnet.core.parallel import map_in_order
from heartnet.core.terminal import format_table
from heartnet.datasets.annotations import read_annotation
from heartnet.datasets.circor import read_circor
from heartnet.datasets.simulator.hard_hearts import heart_with
from heartnet.datasets.simulator.heart import SIMULATOR_RATE, record
from heartnet.datasets.simulator.interference import add_at, coloured_noise
from heartnet.datasets.simulator.sick_hearts import SICK_HEARTS
from heartnet.segmentation.rate_check import TOO_SLOW

AS_ANSWER = {"abnormal": "present", "unsure": "unsure", "normal": "absent"}


def filtered(hz, kind, samples, rng):
    """By a Butterworth filter of order 2, 4 or 6, forwards and backwards, and then rounded to 16 bits."""
    kept = sosfiltfilt(butter(rng.choice([2, 4, 6]), hz, kind, fs=RATE, output="sos"), samples)
    return np.round(kept / np.abs(kept).max() * 30_000)


def in_noise(snr_db, samples, rng):
    """The noise is white, pink, or between them."""
    noise = band_pass(coloured_noise(len(samples), rng.uniform(0, 1), RATE, rng), 20, None)
    return samples + noise / noise.std() * samples.std() * 10 ** (-snr_db / 20)


SPOILERS = {f"low-passed at {hz} Hz": partial(filtered, hz, "lowpass") for hz in (80, 100, 130, 160, 200)}
SPOILERS |= {f"in noise, SNR {snr} dB": partial(in_noise, snr) for snr in (15, 10, 5, 0, -5)}


def analysed(jobs, title):
    return [found.murmur for found in analyse_all(jobs, title)]


def screen(job):
    logging.getLogger("heartnet").setLevel(logging.ERROR)
    return SimpleNamespace(answer=AS_ANSWER[load(job[0]).predict(*job[1:]).label])


def screened(jobs, title):
    return list(map_in_order(screen, jobs, title))


def spoilt(run, judge):
    """CirCor's murmurs that the model of their fold finds as they were recorded."""
    model, rng = fold_model(run), np.random.default_rng(SEED)
    cases = [(model[r.name], r.load().samples, RATE) for r in read_circor().recordings if r.murmur.present]
    found = [case for case, result in zip(cases, judge(cases, "as recorded")) if result.answer == "present"]
    groups = {
        name: judge([(own, spoil(samples, rng), RATE) for own, samples, _ in found], name)
        for name, spoil in SPOILERS.items()
    }
    return answers_table("Murmurs", groups)


def murmur_model(runs):
    return spoilt(runs["murmur"], analysed)


def screening_model(runs):
    return spoilt(runs["screening"], screened)


def extra_sounds(runs):
    """Simulated sounds that the pretrained model finds as they were made."""
    rng, groups = np.random.default_rng(SEED), {}
    spoilers = {name: SPOILERS[name] for name in ("low-passed at 80 Hz", "in noise, SNR 0 dB")}
    spoilers["high-passed at 150 Hz"] = partial(filtered, 150, "highpass")
    for sound, traits in ("s3", SICK_HEARTS["leak_with_s3"]), ("click", SICK_HEARTS["systolic_click"]):
        made = [record(heart_with(traits, rng), 12, rng)[0] for _ in range(200)]
        jobs = [(None, heartnet.load_audio(samples, SIMULATOR_RATE).samples, RATE) for samples in made]
        found = [job[1] for job, each in zip(jobs, analyse_all(jobs, sound)) if sound in each.sounds_present]
        for name, spoil in spoilers.items():
            findings = analyse_all([(None, spoil(samples, rng), RATE) for samples in found], name)
            groups[f"{sound}, {name}"] = [each.extra_sounds[sound] for each in findings]
    return answers_table("Simulated sounds", groups)


def with_steps(samples, bpm, rng):
    """A rustle of 0.1 to 0.25 s at each step. The steps come 0.5 to 4 a minute faster or slower than the beats."""
    swell, level = np.hanning(round(rng.uniform(0.1, 0.25) * RATE)), np.zeros(len(samples))
    period = 60 * RATE / (bpm + rng.choice([-1, 1]) * rng.uniform(0.5, 4))
    for start in np.arange(rng.uniform(0, period), len(samples), period):
        add_at(level, swell, round(start))
    rustle = band_pass(rng.normal(size=len(samples)), 80, 400)
    return samples + level * rustle / rustle.std() * 10 ** rng.uniform(-0.7, 0)


def with_silent_systoles(samples, cycles):
    gain = np.ones(len(samples))
    for start, end in np.rint(cycles[:, 1:3] * RATE).astype(int):
        gain[start:end] = 0
    return samples * np.convolve(gain, np.hanning(21) / 10, "same")


def look_alikes(runs):
    model, rng = fold_model(runs["murmur"]), np.random.default_rng(SEED)
    recordings, findings, _ = out_of_fold(runs["murmur"])
    cleared = [(r, f) for r, f in zip(recordings, findings) if r.label == f.murmur.answer == "absent" and f.beats > 30]
    hearts = [(model[r.name], r.load().samples, found) for r, found in cleared]
    jobs = {
        "with footsteps": [(own, with_steps(x, found.heart_rate, rng), RATE) for own, x, found in hearts],
        "with systole silenced": [(own, with_silent_systoles(x, f.evidence.cycles), RATE) for own, x, f in hearts],
    }
    return answers_table("Murmur-free recordings", {name: analysed(own, name) for name, own in jobs.items()})


def with_heart_block(recording, every, rng):
    """Up to 14 beats, half as long again, at 30 to 42 bpm. Their own diastoles fill the pauses."""
    samples = soxr.resample(recording.load().samples, RATE, 1.5 * RATE)
    cycles = np.rint(read_annotation(recording.annotation).cycles() * 1.5 * RATE).astype(int)
    quiet = np.concatenate(
        [samples[start + (end - start) // 3 : end - (end - start) // 4] for start, end in cycles[:, 3:]]
    )
    period, parts = 60 / rng.uniform(30, 42) * RATE, []
    for number, (start, *_, diastole, end) in enumerate(cycles[:14], 1):
        missing, middle = max(period * (1 + (number % every == 0)) - (end - start), 0), (diastole + end) // 2
        parts += [samples[start:middle], np.resize(np.roll(quiet, -start), int(missing)), samples[middle:end]]
    return np.concatenate(parts)


def heart_block(runs):
    rng, rows = np.random.default_rng(SEED), []
    adults = [r for r in normal_adults() if r.annotation and len(read_annotation(r.annotation).cycles()) >= 12]
    for every in 3, 5:
        findings = analyse_all([(None, with_heart_block(r, every, rng), RATE) for r in adults], "heart block")
        said = Counter(found.rhythm or "rate" if found.heart_rate else found.murmur.reason for found in findings)
        counts = [said["irregular"], said[TOO_SLOW], said["regular"] + said["rate"]]
        rows.append([f"one beat in {every}", len(adults), *counts, len(adults) - sum(counts)])
    header = ["Dropped", "recordings", "irregular", "too slow, or beats dropped", "a rate alone", "no heart heard"]
    return format_table(header, rows)


TABLES = murmur_model, screening_model, extra_sounds, look_alikes, heart_block

if __name__ == "__main__":
    trained = dict(zip(("murmur", "screening"), train_all([JOBS["murmur"], JOBS["screening"]])))
    rewrite_tables("results/withheld.md", {table.__name__: table(trained) for table in TABLES})
