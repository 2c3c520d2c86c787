"""How well, and how fast, copies of a recording are found. Needs ffmpeg, `circor` and `physionet2016`."""

import subprocess
from collections import Counter
from pathlib import Path
from tempfile import TemporaryDirectory
from time import process_time

import numpy as np
from common import rewrite_tables

import heartnet
from heartnet.core.terminal import format_table
from heartnet.datasets.circor import read_circor
from heartnet.datasets.copies import copied_pairs, linked_groups, recognised, sketch
from heartnet.datasets.physionet2016 import read_physionet2016
from heartnet.findings.api import load_murmur_model
from heartnet.folds.cohort import joined_by_copies

# Each copy's extension and ffmpeg arguments.
COPIES = {
    "MP3, 8 kbit/s": "mp3 -ar 8000 -b:a 8k",
    "AAC": "m4a -ar 8000",
    "Opus, 12 kbit/s": "opus -b:a 12k",
    "Resampled to 11,025 Hz": "wav -ar 11025",
    "Resampled to 1,000 Hz": "wav -ar 1000",
    "Inverted, at half the volume": "flac -af volume=-0.5",
    "Without its first 1.3 s": "wav -ss 1.3171",
    "An excerpt of 3 s": "wav -ss 1.3171 -t 3",
    "5 s, inverted and resampled, as MP3": "mp3 -ss 0.5171 -t 5 -af volume=-0.5 -ar 16000",
    "8 bits": "wav -c:a pcm_u8",
    "High-pass filter at 20 Hz": "wav -af highpass=20",
}
TRIED = 100


def accuracy(recordings, sketches, folder):
    chosen = np.random.default_rng(2).choice(len(recordings), TRIED, replace=False)
    files = [Path(folder, f"{number}.{words.split()[0]}") for number, words in enumerate(COPIES.values())]
    outputs = [word for file, words in zip(files, COPIES.values()) for word in (*words.split()[1:], file)]
    copies = []
    for index in chosen:
        subprocess.run(["ffmpeg", "-v", "error", "-y", "-i", recordings[index].path, *outputs], check=True)
        copies.append([sketch(heartnet.load_audio(file).samples) for file in files])
    seen, rows = load_murmur_model().seen, []
    trained_on = recognised(seen, [sketches[index] for index in chosen])
    for name, own in zip(COPIES, zip(*copies)):
        groups = linked_groups(len(sketches) + TRIED, copied_pairs([*sketches, *own]))
        missed = (trained_on & ~recognised(seen, own)).sum()
        rows.append([name, (groups[-TRIED:] != groups[chosen]).sum(), missed])
    header = ["copy", f"apart from its original, of {TRIED}", f"missed by the murmur model, of {trained_on.sum()}"]
    return format_table(header, rows)


def joins(recordings, sketches):
    joined = joined_by_copies(recordings, sketches)[0]
    names = {(new.group, old.group) for new, old in zip(joined, recordings)}
    sizes = Counter(new for new, _ in names)
    rows = [[", ".join(sorted(old for new, old in names if new == name))] for name, size in sizes.items() if size > 1]
    return format_table([f"subjects joined, of {len(names):,}"], rows)


def timed(function):
    started = process_time()
    function()
    return process_time() - started


def speed(audio, folder):
    """The larger set plays each recording at ten speeds, which are then no copies."""

    def seconds_at(times):
        sketches, spent = [], 0
        for samples in audio:
            played = [np.interp(np.arange(0, len(samples), 1.06**k), np.arange(len(samples)), samples) for k in times]
            spent += timed(lambda played=played: sketches.extend(sketch(each.astype(np.float32)) for each in played))
        return sum(map(len, sketches)), spent + timed(lambda: copied_pairs(sketches))

    overrides = ["data=physionet2016", "workers=1"]
    train = timed(lambda: heartnet.train(*overrides, cache_dir=f"{folder}/cache", run_dir=f"{folder}/run"))
    (marks, once), (more_marks, tenfold) = seconds_at([0]), seconds_at(np.arange(10) - 4.5)
    rows = [
        ["A first `heartnet train data=physionet2016`", "", f"{train:.0f} s", ""],
        ["Finding its copies", f"{marks:,}", f"{once:.1f} s", f"{once / train:.1%} of that"],
        ["At ten times the size", f"{more_marks:,}", f"{tenfold:.1f} s", f"{tenfold / once:.1f} times as long"],
    ]
    return format_table(["", "marks", "processor time", "ratio"], rows)


if __name__ == "__main__":
    adults = read_physionet2016().recordings
    recordings = adults + read_circor(patients="seen").recordings
    audio = [each.load().samples for each in recordings]
    sketches = list(map(sketch, audio))
    with TemporaryDirectory() as folder:
        tables = {"accuracy": accuracy(recordings, sketches, folder), "joins": joins(recordings, sketches)}
        rewrite_tables("results/copies.md", tables | {"speed": speed(audio[: len(adults)], folder)})
