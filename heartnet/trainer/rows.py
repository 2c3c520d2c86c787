"""What one item of a batch is: a row, a pair of rows, or a patient. An item depends on nothing but its index."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.utils.data import Dataset, default_collate

from heartnet.datasets.examples import Examples
from heartnet.datasets.whole_patients import PatientEncoding, Take, by_patient

_DRAWS_A_RECORDING = 2  # windows in an epoch
_VARIANTS = 64  # the choices of windows from which each epoch draws a patient
_ENOUGH_PATIENTS, _MOST_PASSES = 500, 3  # an epoch goes over fewer more than once, or attention is undertrained
_MOST_TRAINED_ON = 64  # of a patient's windows in one step, which bounds the memory


def as_tensors(targets: Any) -> Any:
    """An array of `targets`, or a dictionary of them, as tensors."""
    return {name: as_tensors(y) for name, y in targets.items()} if isinstance(targets, dict) else torch.tensor(targets)


class Rows(Dataset):
    """The rows of `data` as `(x, y)`. Those that lie in the cache are read one at a time.

    `repeats` says how often training draws each item, and `draws` how many of them make an epoch of waveforms.
    """

    def __init__(self, data: Examples) -> None:
        self.bags: list[Any] = data.bags
        self.owners, self.shape = data.owners, data.row_shape
        self.positions = np.arange(len(self.owners)) - np.searchsorted(self.owners, self.owners)
        self.targets = as_tensors(data.task.batch_targets(data.targets))
        self.repeats, self.draws = data.row_repeats(by_recording=data.waveforms), _DRAWS_A_RECORDING * len(data)

    def __len__(self) -> int:
        return len(self.repeats)

    def __getitem__(self, index: int) -> tuple[Any, Any]:
        owner = int(self.owners[index])
        return self.row(owner, int(self.positions[index])), self.target(owner)

    def row(self, owner: int, position: int) -> Tensor:
        return torch.from_numpy(np.array(self.bags[owner][position], np.float32).reshape(self.shape))

    def target(self, owner: int) -> Any:
        y = self.targets
        return {name: values[owner] for name, values in y.items()} if isinstance(y, dict) else y[owner]

    def collate(self, items: list[Any]) -> list[Any]:
        """Join `items` into a batch."""
        return default_collate(items)


class Pairs(Rows):
    """Each row with another of its recording, next to each other in the batch. `y` numbers the recordings."""

    def __init__(self, data: Examples) -> None:
        super().__init__(data)
        self.draws = len(data)

    def __getitem__(self, index: int) -> tuple[Any, Any]:
        owner, position = int(self.owners[index]), int(self.positions[index])
        rng, count = np.random.default_rng(index), len(self.bags[owner])
        other = self.row(owner, (position + int(rng.integers(1, max(count, 2)))) % count)
        if count == 1:  # or the network need only compare the samples
            other = other.roll(int(rng.integers(other.shape[-1])), -1)
        return torch.stack([self.row(owner, position), other]), torch.tensor([owner, owner])

    def collate(self, items: list[Any]) -> list[Any]:
        return [torch.cat(part) for part in zip(*items)]


class Patients(Rows):
    """The patients of `data`, each with all their windows or, in `training`, with a few from every recording."""

    def __init__(self, data: Examples, training: bool) -> None:
        super().__init__(data)
        assert data.patients is not None
        self.encoding, self.groups, self.training = data.patients, by_patient(data.bags), training
        weights = np.array([data.repeats[own].mean() for own in self.groups])
        self.repeats = np.tile(weights, _VARIANTS if training else 1)
        self.draws = int(np.clip(_ENOUGH_PATIENTS, len(weights), _MOST_PASSES * len(weights)))

    def __getitem__(self, index: int) -> tuple[Any, Any]:
        own = self.groups[index % len(self.groups)]
        takes = [self.bags[each] for each in own]
        chosen = None
        if self.training:
            rng = np.random.default_rng(index)
            pairs = [
                (at, row) for at, take in enumerate(takes) for row in rng.permutation(len(take))[:_DRAWS_A_RECORDING]
            ]
            chosen = [pairs[each] for each in np.sort(rng.permutation(len(pairs))[:_MOST_TRAINED_ON])]
        return _patient(takes, self.encoding, self.shape, chosen), self.target(own[0])

    def collate(self, items: list[Any]) -> list[Any]:
        return [_padded([x for x, _ in items]), default_collate([y for _, y in items])]


def rows_of(data: Examples, training: bool = False) -> Rows:
    """The items of `data`, for `training` or in full."""
    return Patients(data, training) if data.patients else Rows(data) if data.task.labelled else Pairs(data)


def patient_batch(
    patients: Sequence[Sequence[Take]], encoding: PatientEncoding, shape: Sequence[int]
) -> dict[str, Tensor]:
    """The `x` of `patients`, with every row of each one's takes, in this `encoding` and `shape`."""
    return _padded([_patient(takes, encoding, shape) for takes in patients])


def _patient(
    takes: Sequence[Take], encoding: PatientEncoding, shape: Sequence[int], chosen: Sequence[Any] | None = None
) -> dict[str, Tensor]:
    """One patient, with all the rows of their `takes`, or only the `chosen` pairs of take and row."""
    chosen = chosen or [(at, row) for at, take in enumerate(takes) for row in range(len(take))]
    sound = np.array([takes[at].rows[int(row)] for at, row in chosen], np.float32).reshape(-1, *shape)
    locations = list(map(encoding.location, takes))
    return {
        "sound": torch.from_numpy(sound),
        "mask": torch.ones(len(chosen), dtype=torch.bool),
        "location": torch.tensor([locations[at] for at, _ in chosen]),
        "metadata": torch.from_numpy(encoding.metadata(takes)),
    }


def _padded(patients: Sequence[dict[str, Tensor]]) -> dict[str, Tensor]:
    pad = torch.nn.utils.rnn.pad_sequence
    return {name: pad([each[name] for each in patients], batch_first=True) for name in patients[0]}
