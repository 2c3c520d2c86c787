"""The 1,000 clips of Yaseen, Son and Kwon (2018)."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy import fft

from heartnet.audio.discovery import find_audio, unique_names
from heartnet.audio.filtering import RATE, fft_size
from heartnet.audio.loading import load_audio
from heartnet.core.cache import Cache
from heartnet.core.errors import AudioError
from heartnet.core.files import PathLike, cache_folder, hash_file, hash_values
from heartnet.datasets.base import Dataset, Recording, infer_task, resolve_root, wrong_layout
from heartnet.datasets.copies import linked_groups

LAYOUT = "folders AS, MR, MS, MVP and N of WAV files"
_CLASSES = ("AS", "MR", "MS", "MVP", "N")
_NO_SUBJECTS = "this set names no subjects: only similar clips are kept together, and a person may lie in several folds"
SIMILAR = 0.9
COMPARED_SECONDS = 8


def read_yaseen(root: PathLike | None = None) -> Dataset:
    """Read the Yaseen dataset. It names no subjects, so clips that seem cut from one recording share a subject.

    Args:
        root: The dataset's folder. The default is `yaseen` in the data folder.
    """
    root = resolve_root(root, "yaseen", LAYOUT)
    paths = [path for path in find_audio(root) if _label(path) in _CLASSES]
    if not paths:
        raise wrong_layout(root, LAYOUT)
    key = hash_values(SIMILAR, [hash_file(path) for path in paths])
    groups = Cache(cache_folder()).get("similarity", key, lambda: {"groups": _groups(paths)})["groups"]
    recordings = [
        Recording(name, path, _label(path), f"group-{group}", "yaseen")
        for name, path, group in zip(unique_names(paths), paths, groups)
    ]
    return Dataset("yaseen", recordings, infer_task(recordings), caveats=[_NO_SUBJECTS])


def _label(path: Path) -> str:
    return path.parent.name.split("_")[0].upper()  # some copies call the folders AS_New and so on


def _groups(paths: list[Path]) -> np.ndarray:
    def samples(path: Path) -> np.ndarray:
        try:
            return load_audio(path).samples
        except AudioError:  # named later, with every other unusable recording
            return np.zeros(1, np.float32)

    return linked_groups(len(paths), similar_pairs([samples(path) for path in paths]))


def similar_pairs(signals: Sequence[np.ndarray], limit: float = SIMILAR) -> list[tuple[int, int]]:
    """Pairs whose peak normalised cross-correlation, at any lag and in either polarity, exceeds `limit`."""
    size = fft_size(2 * min(max(map(len, signals)), COMPARED_SECONDS * RATE))
    spectra = np.empty((len(signals), size // 2 + 1), np.complex64)
    for spectrum, signal in zip(spectra, signals):
        start = signal[: COMPARED_SECONDS * RATE]
        spectrum[:] = fft.rfft(start / (np.linalg.norm(start) + 1e-20), size)
    # No lag can beat the product of the magnitudes, and that one matrix product rules out most pairs.
    magnitudes = np.abs(spectra)
    possible = np.triu(magnitudes @ magnitudes.T > limit * size / 2, 1)
    pairs = []
    for first, row in enumerate(possible):
        if row.any():
            others = np.flatnonzero(row)
            peaks = np.abs(fft.irfft(spectra[others] * spectra[first].conj(), size)).max(axis=1)
            pairs += [(first, int(other)) for other in others[peaks > limit]]
    return pairs
