from itertools import chain

import numpy as np
import pytest
import scipy.optimize
import torch
from helpers import blobs, examples

from heartnet.models.optimisers import Backprop, Job, LevenbergMarquardt, ScaledConjugateGradient
from heartnet.networks.least_squares import least_squares
from heartnet.networks.member_networks import FUNCTIONS, Layout, Start
from heartnet.networks.muon import Muon
from heartnet.networks.solvers import flatten, levenberg_marquardt, minimise, normal_equations, unflatten
from heartnet.networks.whole_epoch import Descent
from heartnet.trainer.context import Context, Hardware


def start(*sizes, seed=0):
    return Start.drawn(sizes, seed)


@pytest.mark.parametrize(("convention", "rate"), [("classic", 0.2), ("matlab", 0.2 * 0.4)])
def test_backprop_is_torchs_sgd(convention, rate):
    data, layout, first = examples(*blobs()), Layout(), start(6, 5, 3)
    [[trained]] = Backprop(5, l2=3, batch_size=None, learning_rate=0.2, momentum=0.6, convention=convention).train(
        [Job(data, [first])], layout, Context()
    )
    weights, biases = (
        [torch.tensor(layer[part], requires_grad=True) for layer in first.layers] for part in (slice(-1), -1)
    )
    optimiser = torch.optim.SGD([{"params": weights, "weight_decay": 3 / 120}, {"params": biases}], rate, momentum=0.6)
    for _ in range(5):
        optimiser.zero_grad()
        logits = torch.tanh(torch.tensor(data.rows()) @ weights[0] + biases[0]) @ weights[1] + biases[1]
        torch.nn.functional.cross_entropy(logits, torch.tensor(data.labels)).backward()
        optimiser.step()
    for layer, w, b in zip(trained, weights, biases):
        np.testing.assert_allclose(layer, torch.vstack([w, b]).detach(), atol=1e-5)


@pytest.mark.parametrize("layout", [Layout("tanh", "softmax", [0.2, 0.5]), Layout("sigmoid", "sigmoid")])
def test_members_do_not_affect_one_another(layout):
    optimiser, context = Backprop(4, momentum=0.3, l2=0.5), Context()
    small, large = examples(*blobs(30), seed=1), examples(*blobs(100, width=9, seed=5), seed=2, name="other")
    [[alone]] = optimiser.train([Job(small, [start(6, 4, 3)])], layout, context)
    _, [_, together] = optimiser.train(
        [Job(large, [start(9, 7, 3)]), Job(small, [start(6, 8, 3, seed=2), start(6, 4, 3)])], layout, context
    )
    assert np.abs(alone[1] - start(6, 4, 3).layers[1]).max() > 0.01
    for a, b in zip(alone, together):
        np.testing.assert_allclose(a, b, atol=1e-5)


@pytest.mark.parametrize(
    "layout",
    [
        Layout("tanh", "softmax", [0.2, 0.5, 0.3]),
        Layout("sigmoid", "sigmoid"),
        Layout("tanh", "tanh"),
        Layout("sigmoid", "linear"),
    ],
)
def test_the_compiled_epoch_takes_autograds_steps(layout, monkeypatch):
    """Of unequal sets and sizes, with an input left out and a last batch that is short."""
    narrow, epochs = start(6, 4, 5, 3), []
    narrow.layers[0][2] = 0
    jobs = [
        Job(examples(*blobs(203, width=9), seed=2, name="other"), [start(9, 7, 4, 3, seed=1)]),
        Job(examples(*blobs(31), seed=1), [narrow, start(6, 8, 3, 3, seed=2)]),
    ]
    run, curves = Descent.run, []
    monkeypatch.setattr(Descent, "run", lambda *arguments: epochs.append(1) or run(*arguments))
    monkeypatch.setattr(Context, "log", lambda self, name, tag, values, epoch: curves.extend(values))
    optimiser = Backprop(4, l2=0.5, batch_size=3, momentum=0.5, error_goal=0.2)
    compiled = optimiser.train(jobs, layout, Context())
    monkeypatch.setattr("heartnet.models.optimisers.MOST_WEIGHTS", 0)
    stepped = optimiser.train(jobs, layout, Context())
    assert len(epochs) == len(curves) // 12 > 0 and not compiled[1][0][0][2].any()
    np.testing.assert_allclose(*np.split(np.array(curves), 2), atol=1e-4)
    for ours, theirs in zip(chain(*compiled), chain(*stepped), strict=True):
        for a, b in zip(ours, theirs):
            np.testing.assert_allclose(a, b, atol=1e-4)


def test_dropconnect_masks_single_weights_at_the_stated_rates():
    first, layout = start(60, 50, 40, 3), Layout("tanh", "softmax", [0.2, 0.5, 0.0])
    [[trained]] = Backprop(1, batch_size=None).train([Job(examples(*blobs(width=60)), [first])], layout, Context())
    for before, after, share in zip(first.layers, trained, layout.drop):
        masked = after[:-1] == before[:-1] * np.float32(1 - share)  # no gradient reached it
        assert masked.mean() == pytest.approx(share, abs=0.04)
        assert not masked.all(axis=0).any() and not masked.all(axis=1).any()  # dropout would silence whole units


def test_each_members_gradient_is_clipped_by_itself():
    data, context = examples(*blobs()), Context(arguments={"gradient_clip_val": 0.01})
    starts = [start(6, 5, 3, seed=seed) for seed in range(3)]
    [trained] = Backprop(1, batch_size=None, learning_rate=1).train([Job(data, starts)], Layout(), context)
    for before, after in zip(starts, trained):
        step = np.concatenate([(a - b).ravel() for a, b in zip(after, before.layers)])
        assert np.linalg.norm(step) == pytest.approx(0.01, rel=1e-3)


def test_a_member_stops_at_the_error_goal():
    job = [Job(examples(*blobs()), [start(6, 5, 3)])]
    [[short]], [[long]] = (Backprop(epochs, error_goal=0.3).train(job, Layout(), Context()) for epochs in (10, 40))
    np.testing.assert_array_equal(short[0], long[0])


@pytest.mark.parametrize("optimiser", [Backprop(5), ScaledConjugateGradient(5), LevenbergMarquardt(5)])
def test_an_input_that_is_left_out_stays_out(optimiser):
    first = start(6, 5, 3)
    first.layers[0][2] = 0
    [[trained]] = optimiser.train([Job(examples(*blobs()), [first])], Layout("tanh", "tanh"), Context())
    assert not trained[0][2].any() and (trained[0][1] != first.layers[0][1]).all()


def test_mixed_precision_trains():
    data, layout = examples(*blobs()), Layout()
    [[full]], [[mixed]] = (
        Backprop(3).train([Job(data, [start(6, 5, 3)])], layout, Context(Hardware(precision=p)))
        for p in ("32-true", "bf16-mixed")
    )
    assert 0 < np.abs(full[0] - mixed[0]).max() < 0.05


def small_problem(*sizes):
    rng = np.random.default_rng(0)
    layers = [torch.tensor(layer, dtype=torch.float64) for layer in start(*sizes).layers]
    layout, inputs = Layout("sigmoid", "sigmoid"), torch.tensor(rng.normal(size=(60, sizes[0])))
    targets = torch.sigmoid(inputs[:, : sizes[-1]] * 2 + 0.3 * torch.tensor(rng.normal(size=(60, sizes[-1]))))

    def residuals(weights):
        return (FUNCTIONS["sigmoid"](layout.activations(unflatten(weights, layers), inputs)[-1]) - targets).flatten()

    return layers, layout, inputs, targets, residuals


def test_normal_equations_are_those_of_the_full_jacobian():
    layers, layout, inputs, targets, residuals = small_problem(4, 3, 5, 2)
    jacobian = torch.autograd.functional.jacobian(residuals, flatten(layers))
    hessian, gradient = normal_equations(layers, layout, inputs, targets)
    torch.testing.assert_close(hessian, jacobian.T @ jacobian)
    torch.testing.assert_close(gradient, jacobian.T @ residuals(flatten(layers)))


def test_levenberg_marquardt_reaches_scipys_minimum():
    layers, layout, inputs, targets, residuals = small_problem(3, 2, 2)

    def penalised(weights):
        return np.r_[residuals(torch.tensor(weights)), 0.1 * weights]

    reference = scipy.optimize.least_squares(penalised, flatten(layers).numpy(), method="lm", xtol=1e-12, ftol=1e-12)
    *_, (_, (trained, _)) = zip(range(300), levenberg_marquardt(layers, layout, inputs, targets, l2=0.01))
    assert np.sum(penalised(flatten(trained).numpy()) ** 2) == pytest.approx(2 * reference.cost, rel=1e-6)


def test_scaled_conjugate_gradient_solves_rosenbrock():
    def evaluate(point):
        return scipy.optimize.rosen(point.numpy()), torch.tensor(scipy.optimize.rosen_der(point.numpy()))

    *_, (_, (point, _)) = zip(range(400), minimise(evaluate, torch.tensor([-1.2, 1.0], dtype=torch.float64)))
    np.testing.assert_allclose(point, [1, 1], atol=1e-4)


@pytest.mark.parametrize(
    ("rows", "copies", "ridge"), [(60, 1, 0), (12, 1, 0), (6, 2, 0), (12, 3, 0), (60, 1, 0.5), (12, 1, 0.5)]
)
def test_least_squares_is_the_pseudo_inverse(rows, copies, ridge):
    rng = np.random.default_rng(0)
    hidden, targets = np.tile(rng.random((2, rows, 20)), (1, copies, 1)), np.tile(rng.random((rows, 3)), (copies, 1))
    expected = (
        np.linalg.solve(hidden.mT @ hidden + ridge * np.eye(20), hidden.mT @ targets)
        if ridge
        else np.linalg.pinv(hidden, 1e-10) @ targets
    )
    np.testing.assert_allclose(least_squares(torch.tensor(hidden), torch.tensor(targets), ridge), expected, atol=1e-7)


def test_muon_steps_along_the_singular_vectors_and_is_adamw_elsewhere():
    generator = torch.Generator().manual_seed(0)
    layer = torch.nn.Conv2d(8, 6, (1, 3)).requires_grad_(False)
    convolution, bias = layer.weight.zero_(), layer.bias
    twin = bias.clone()
    muon, adamw = Muon(layer, 0.01, 0.1), torch.optim.AdamW([twin], 0.01, weight_decay=0.1)
    convolution.grad = torch.randn(6, 8, 1, 3, generator=generator)
    for step in range(4):
        bias.grad = twin.grad = torch.randn(6, generator=generator)
        muon.step(), adamw.step()
        if step == 0:
            left, _, right = torch.linalg.svd(convolution.grad.flatten(1), full_matrices=False)
            moved = left.T @ convolution.flatten(1) @ right.T / -0.03
            torch.testing.assert_close(moved, torch.diag(moved.diag()), atol=1e-4, rtol=0)
            assert ((moved.diag() - 1).abs() < 0.35).all()
    torch.testing.assert_close(bias, twin)
