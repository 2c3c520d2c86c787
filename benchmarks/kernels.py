"""The numerical cores against plain baselines, on one core: `python benchmarks/kernels.py [NAME...]`."""

import numpy as np
import pywt
from common import chosen, seconds
from threadpoolctl import threadpool_limits

from heartnet.audio.loading import load_audio
from heartnet.core.terminal import format_table
from heartnet.datasets.base import Task
from heartnet.datasets.simulator.conditions import CONDITIONS
from heartnet.datasets.simulator.heart import SIMULATOR_RATE, draw_subject, record
from heartnet.features.cwt import WAVELET, Cwt
from heartnet.trainer.context import Context
from heartnet.datasets.examples import Examples
from heartnet.networks.least_squares import solve_trials
from heartnet.networks.dense import Layout, initial_layers
from heartnet.models.optimisers import Backprop
from heartnet.models.elm import Elm

RNG = np.random.default_rng(0)


def random_examples(rows, width, classes):
    bags, targets = (
        list(RNG.normal(size=(rows, 1, width)).astype("f")),
        np.eye(classes, dtype="f")[RNG.integers(classes, size=rows)],
    )
    return Examples(
        bags, targets, np.arange(rows), np.zeros(rows), np.ones(rows), Task([str(c) for c in range(classes)])
    )


def side_by_side(optimiser, layout, jobs):
    def train(jobs):
        return seconds(lambda: optimiser.train(jobs, layout, Context()))

    train([(jobs[0][0], jobs[0][1][:1])])  # imports Lightning
    return sum(train([(data, [network])]) for data, networks in jobs for network in networks), train(jobs)


def networks():
    """80 DropConnect networks for an epoch, against one at a time"""
    jobs = [(random_examples(1400, 70, 2), [initial_layers([70, 35, 28, 2], RNG) for _ in range(8)]) for _ in range(10)]
    return side_by_side(Backprop(1, momentum=0.3), Layout("tanh", "softmax", [0.2, 0.5, 0.5]), jobs)


def hidden_sizes():
    """10 to 25 hidden nodes in five folds, against one at a time"""
    jobs = [
        (random_examples(1800, 64, 4), [initial_layers([64, size, 4], RNG) for size in range(10, 26)]) for _ in range(5)
    ]
    return side_by_side(Backprop(1, batch_size=16, momentum=0.9), Layout("sigmoid", "sigmoid"), jobs)


def elm():
    """1,000 ELM trials on 1,280 rows, against a `numpy.linalg.pinv` loop (timed on 100, and scaled)"""
    data, loop_weights, batched = random_examples(1280, 140, 5), [], []
    rows = data.rows()

    def draw(trial):
        return Elm().draw_layer(0, trial, 140)

    def loop():
        for layer in map(draw, range(100)):
            loop_weights.append(
                np.linalg.pinv(1 / (1 + np.exp(-(rows.astype(float) @ layer[:-1] + layer[-1])))) @ data.targets
            )

    times = (
        10 * seconds(loop),
        seconds(
            lambda: batched.extend(solve_trials(draw, 1000, rows, data.targets, rows[:1], 0, ("elm",), Context())[0])
        ),
    )
    assert np.corrcoef(np.ravel(loop_weights), np.ravel(batched[:100]))[0, 1] > 0.999
    return times


def cwt():
    """The CWT features of 20 s, against the same through `pywt.cwt`, by its quicker method"""
    samples, states = record(draw_subject(CONDITIONS["AS"], RNG), 20, RNG)
    samples, features = load_audio(samples, SIMULATOR_RATE).samples, Cwt()

    def through_pywt(method):
        return features.summarise(
            np.abs(pywt.cwt(samples, 2000 / features.centres, WAVELET, method=method)[0]), states, 1
        )

    assert np.corrcoef(through_pywt("fft"), features.extract(samples, states))[0, 1] > 0.999
    return min(seconds(lambda m=m: through_pywt(m), 5) for m in ("fft", "conv")), seconds(
        lambda: features.extract(samples, states), 5
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        results = [(benchmark.__doc__, *benchmark()) for benchmark in chosen([networks, hidden_sizes, elm, cwt])]
    print(
        format_table(
            ["", "baseline", "heartnet", "faster"],
            ([name, f"{a:.3g} s", f"{b:.3g} s", f"{a / b:.1f}×"] for name, a, b in results),
        )
    )
