"""The built-in dataset: simulated recordings, written as files so that they are read just as real ones are."""

import atexit
import shutil
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import heartnet
from heartnet.audio.discovery import MANIFEST
from heartnet.audio.identity import recording_ids
from heartnet.audio.loading import load_audio
from heartnet.audio.sound_files import as_wav
from heartnet.core.errors import KeptError, UsageError, unknown_choice
from heartnet.core.files import PathLike, cache_folder, hash_file, hash_values, write_whole
from heartnet.core.outputs import digest_of, naming_kept, reason_to_keep, write_output
from heartnet.core.terminal import log, track
from heartnet.core.text import format_csv
from heartnet.datasets.base import Dataset
from heartnet.datasets.manifest import read_manifest
from heartnet.datasets.simulator.conditions import CONDITIONS
from heartnet.datasets.simulator.hard_hearts import HARD_HEARTS, heart_with
from heartnet.datasets.simulator.heart import SIMULATOR_RATE, Subject, draw_subject, record
from heartnet.datasets.simulator.other_sounds import OTHER_SOUNDS, other_sound
from heartnet.datasets.simulator.patients import LOCATIONS, age_and_sex, at_each_location, ecg_record
from heartnet.datasets.simulator.sick_hearts import SICK_HEARTS
from heartnet.segmentation.states import SIMULATED_STATES, Segmentation


@dataclass(frozen=True)
class Preset:
    """The classes of a simulated set, and its default sizes."""

    subjects: dict[str, int]  # per class; `abnormal` draws on every condition
    recordings: int = 1  # per subject
    seconds: float = 8.0
    patients: bool = False  # each recording is from another location, and has an ECG


_LISTING = "simulated manifest"
_ARI_SAHA = "normal AR AS ASD coarctation ejection_click early_systolic late_systolic MR MS opening_snap PS pansystolic"
PRESETS = {
    "binary": Preset({"normal": 40, "abnormal": 40}, recordings=2),
    "patients": Preset({"normal": 20, "abnormal": 20}, recordings=len(LOCATIONS), patients=True),
    "all": Preset(dict.fromkeys(CONDITIONS, 10)),
    "svd_qrcp": Preset(dict.fromkeys(_ARI_SAHA.split(), 8)),
    "wavelet_mlp": Preset(
        dict.fromkeys(["normal", "presystolic", "early_systolic", "late_systolic", "early_diastolic"], 50)
    ),
    "elm": Preset({"normal": 80, "AR": 6, "AS": 9, "AR+AS": 12, "MR": 9, "MS": 12, "MR+MS": 5, "MVP": 14, "VSD": 13}),
    "hierarchical": Preset({"normal": 8, "AR": 7, "AS": 9, "MR": 7, "MS": 8}, recordings=6),
    "hard_hearts": Preset(dict.fromkeys(HARD_HEARTS, 10), seconds=15.0),
    "sick_hearts": Preset(dict.fromkeys(SICK_HEARTS, 10), seconds=15.0),
    "no_heart": Preset(dict.fromkeys(OTHER_SOUNDS, 10), seconds=15.0),
}


def simulate(
    out: PathLike,
    preset: str = "binary",
    subjects: int | None = None,
    seconds: float | None = None,
    seed: int = 0,
    overwrite: bool = False,
) -> Path:
    """Write simulated recordings as CLASS/NAME.wav, with their true states in NAME.tsv, and return the manifest.

    Args:
        out: The folder to write to.
        preset: The classes: `binary`, `all`, or a paper's (`svd_qrcp`, `wavelet_mlp`, `elm`, `hierarchical`);
            `hard_hearts`, `sick_hearts`, or `no_heart` for sounds that a segmenter must reject; or `patients`,
            with four locations, an ECG, an age and a sex.
        subjects: The number of subjects in each class. The default depends on the preset.
        seconds: The length of each recording in seconds. The default depends on the preset.
        seed: The random seed for the subjects and their sounds.
        overwrite: Whether to replace any file, and not only unedited ones of an earlier simulation.

    Raises:
        HeartnetError: Some files were kept, and it names them. All the others have been written.
    """
    if preset not in PRESETS:
        raise unknown_choice("preset", preset, PRESETS)
    chosen = PRESETS[preset]
    seconds = chosen.seconds if seconds is None else seconds
    if not isinstance(seconds, int | float) or not 1 <= seconds <= 3600:
        raise UsageError(f"seconds must be between 1 and 3600, not {seconds}")
    for name, value, least in (("subjects", 1 if subjects is None else subjects, 1), ("seed", seed, 0)):
        if not isinstance(value, int) or value < least:
            raise UsageError(f"{name} must be a whole number of at least {least}, not {value}")
    labels = [label for label, count in chosen.subjects.items() for _ in range(subjects or count)]
    diseases = [name for name in CONDITIONS if name != "normal"]
    diseases = ["AS", "MR", "VSD"] if chosen.patients else diseases
    manifest, rows, kept = Path(out) / MANIFEST, [], list[str]()
    relabelled = bool(reason_to_keep(manifest, _LISTING))
    for number, label in track(enumerate(labels), "simulating", len(labels)):
        rng = np.random.default_rng([seed, number])
        condition = diseases[number % len(diseases)] if label == "abnormal" else label
        subject = _draw(condition, rng)
        heard: Sequence[Subject | None] = [subject] * chosen.recordings
        of_patient: list[object] = []
        if subject and chosen.patients:
            heard, of_patient = at_each_location(subject, rng), age_and_sex(subject, rng)
        for index, heart in enumerate(heard):
            path = Path(label, f"sim{number:04d}_{index}.wav")
            samples, states = record(heart, seconds, rng) if heart else _no_heart(condition, seconds, rng)
            beat: list[object] = [round(subject.bpm), subject.rhythm] if subject else ["", ""]
            wav, annotation = Path(out) / path, Path(out) / path.with_suffix(".tsv")
            # A recording that somebody has worked on gives way to no other sound.
            content = as_wav(samples, SIMULATOR_RATE)
            held = relabelled or bool(reason_to_keep(annotation, SIMULATED_STATES))
            beside = {}
            if subject and chosen.patients:
                beside = ecg_record(path.stem, subject, states, len(samples), rng)
                beat += [LOCATIONS[index], *of_patient]
            with naming_kept(kept):
                write_output(wav, content, "simulated sound", overwrite, [digest_of(content)], own_name=held)
                rows.append([path.as_posix(), label, f"sim{number:04d}", "simulated", condition, *beat])
                for suffix, signal in beside.items():
                    write_output(wav.with_suffix(suffix), signal, "simulated ECG", overwrite)
                about = recording_ids(load_audio(wav).samples, wav)
                write_output(annotation, states.as_tsv(), SIMULATED_STATES, overwrite, about)
    with naming_kept(kept):
        header = ["path", "label", "subject", "source", "condition", "bpm", "rhythm"]
        header += ["location", "age", "sex"] * chosen.patients
        write_output(manifest, format_csv(header, rows), _LISTING, overwrite)
    if kept:
        raise KeptError("\n  ".join(kept))
    return manifest


def _draw(condition: str, rng: np.random.Generator) -> Subject | None:
    if condition in OTHER_SOUNDS:
        return None
    traits = (HARD_HEARTS | SICK_HEARTS).get(condition)
    return heart_with(traits, rng) if traits else draw_subject(CONDITIONS[condition], rng)


def _no_heart(kind: str, seconds: float, rng: np.random.Generator) -> tuple[np.ndarray, Segmentation]:
    samples = other_sound(seconds, SIMULATOR_RATE, rng, kind)
    return 0.9 * samples / (np.abs(samples).max() or 1), Segmentation.unusable(seconds)


def read_synthetic(
    preset: str = "binary", subjects: int | None = None, seconds: float | None = None, seed: int = 0
) -> Dataset:
    """Simulate a dataset, or read it from the cache. `preset`, `subjects`, `seconds` and `seed` go to `simulate`."""
    folder = cache_folder() / "simulated" / hash_values(heartnet.__version__, preset, subjects, seconds, seed)[:16]
    if not _intact(folder):
        try:
            simulate(folder, preset, subjects, seconds, seed, overwrite=True)
            write_whole(folder / "checksum", _checksum(folder))
        except OSError as error:
            log.warning(
                "the cache at %s cannot be written (%s); simulating into a temporary folder",
                cache_folder(),
                error.strerror,
            )
            folder = Path(tempfile.mkdtemp(prefix="heartnet-"))
            atexit.register(shutil.rmtree, folder, ignore_errors=True)
            simulate(folder, preset, subjects, seconds, seed)
    dataset = read_manifest(folder / MANIFEST)
    dataset.name = "synthetic"
    return dataset


def _intact(folder: Path) -> bool:
    try:
        return (folder / "checksum").read_bytes() == _checksum(folder).encode()
    except OSError:
        return False


def _checksum(folder: Path) -> str:
    return hash_values([hash_file(path) for path in [folder / MANIFEST, *sorted(folder.glob("*/sim*"))]])
