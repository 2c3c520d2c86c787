"""The full-batch solvers, which see a network as one vector: Levenberg-Marquardt and scaled conjugate gradient."""

from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import accumulate
from typing import Literal

import torch
from torch import Tensor

from heartnet.core.errors import UsageError
from heartnet.networks.member_networks import FUNCTIONS, Layout, MemberNetworks

Solver = Literal["conjugate_gradient", "levenberg_marquardt"]
MAX_WEIGHTS = 6000
_FIRST_DAMPING, _MAX_DAMPING = 1.0, 1e10
_SLOPES = {"tanh": lambda a: 1 - a * a, "sigmoid": lambda a: a * (1 - a), "linear": torch.ones_like}
_ROWS_AT_ONCE = 2048
_PROBE = 1e-3  # the step that estimates curvature; single precision cannot resolve Møller's 1e-4


def iterate_members(
    networks: MemberNetworks, solver: Solver, inputs: Tensor, targets: Tensor, l2: list[float], error_goal: float
) -> Iterator[None]:
    """Advance every unfinished member by one solver iteration for each `next`, until the last member finishes.

    Each member is solved at its own size: arithmetic dominates here, so padding would cost time.
    """
    steps = conjugate_gradient if solver == "conjugate_gradient" else levenberg_marquardt
    running = {
        member: steps(networks.get(member), networks.layout, inputs, targets, l2[member])
        for member in range(len(networks))
    }
    while True:
        for member, iterations in list(running.items()):
            layers, loss = next(iterations, (None, 0.0))
            if layers is not None:
                networks.put(member, layers)
            if loss <= error_goal:
                del running[member]
        if not running:
            return
        yield


def levenberg_marquardt(
    layers: list[Tensor], layout: Layout, inputs: Tensor, targets: Tensor, l2: float
) -> Iterator[tuple[list[Tensor], float]]:
    """Yield the layers and their mean squared error after each iteration, with the damping of MATLAB's trainlm.

    `l2` is the penalty of `Optimiser`.
    """
    weights, free, penalty = flatten(layers), trainable(layers), l2 * targets.shape[1] / 2
    if len(weights) > MAX_WEIGHTS:
        raise UsageError(
            f"Levenberg-Marquardt takes up to {MAX_WEIGHTS} weights, not {len(weights)}; use reduce=pca or fewer nodes"
        )

    def errors(candidate: Tensor) -> tuple[float, float]:
        outputs = FUNCTIONS[layout.output](layout.activations(unflatten(candidate, layers), inputs)[-1])
        squared = float((outputs - targets).square().cpu().sum(dtype=torch.float64))  # Apple's GPUs have no float64
        return squared + penalty * float(candidate @ candidate), squared / targets.numel()

    cost, damping = errors(weights)[0], _FIRST_DAMPING
    while True:
        hessian, gradient = normal_equations(unflatten(weights, layers), layout, inputs, targets)
        if not free.all():
            hessian *= free * free[:, None]
        gradient, diagonal = (gradient + penalty * weights) * free, hessian.diagonal().clone()
        while True:
            hessian.diagonal().copy_(diagonal + penalty + damping)
            factor, failed = torch.linalg.cholesky_ex(hessian)
            if not failed:
                trial = weights - torch.cholesky_solve(gradient[:, None], factor)[:, 0]
                trial_cost, mean_error = errors(trial)
                if trial_cost < cost:
                    break
            damping *= 10
            if damping > _MAX_DAMPING:
                return
        weights, cost, damping = trial, trial_cost, max(damping / 10, 1e-12)
        del hessian, factor  # hundreds of members wait at this yield
        yield unflatten(weights, layers), mean_error


def normal_equations(layers: list[Tensor], layout: Layout, inputs: Tensor, targets: Tensor) -> tuple[Tensor, Tensor]:
    """Return JᵀJ and Jᵀe for the errors e and their Jacobian J, without forming J.

    An entry of J is a layer's input times a unit's sensitivity, so the sum over outputs can be taken on
    the sensitivities first. With the symmetry of the diagonal blocks that saves a factor of four times the outputs.
    """
    ends = [0, *accumulate(layer.numel() for layer in layers)]
    hessian, gradient = inputs.new_zeros(ends[-1], ends[-1]), inputs.new_zeros(ends[-1])
    for rows, wanted in zip(inputs.split(_ROWS_AT_ONCE), targets.split(_ROWS_AT_ONCE)):
        *hidden, logits = layout.activations(layers, rows)
        outputs = FUNCTIONS[layout.output](logits)
        fed = [torch.nn.functional.pad(values, (0, 1), value=1.0) for values in (rows, *hidden)]  # (row, input)
        sensitivities = [torch.diag_embed(_SLOPES[layout.output](outputs))]  # (row, output, unit)
        for layer, values in zip(layers[:0:-1], hidden[::-1]):
            sensitivities.insert(0, sensitivities[0] @ layer[:-1].T * _SLOPES[layout.activation](values)[:, None])
        # Saturated units give products in the denormal range, where arithmetic is a hundred times slower.
        fed, sensitivities = (
            [torch.nn.functional.hardshrink(t, 1e-7) for t in tensors] for tensors in (fed, sensitivities)
        )
        for a in range(len(layers)):
            here = slice(ends[a], ends[a + 1])
            gradient[here] += (fed[a].T @ (sensitivities[a] * (outputs - wanted)[..., None]).sum(dim=1)).flatten()
            hessian[here, here] += _diagonal_block(fed[a], sensitivities[a])
            for b in range(a + 1, len(layers)):
                there = slice(ends[b], ends[b + 1])
                block = torch.tensordot(
                    fed[a][:, :, None] * fed[b][:, None], sensitivities[a].mT @ sensitivities[b], ([0], [0])
                )
                hessian[here, there] += block.permute(0, 2, 1, 3).reshape(layers[a].numel(), -1)
                hessian[there, here] = hessian[here, there].T
    return hessian, gradient


def _diagonal_block(fed: Tensor, sensitivity: Tensor) -> Tensor:
    by_input = fed.T.contiguous()
    input_pairs = torch.cat([by_input[i] * by_input[i:] for i in range(len(by_input))])
    input_place = _pairs(len(by_input), fed.device)[2]
    first, second, unit_place = _pairs(sensitivity.shape[2], fed.device)
    packed = input_pairs @ (sensitivity.mT @ sensitivity)[:, first, second]
    block = packed[:, unit_place][input_place]  # (input, input, unit, unit)
    return block.permute(0, 2, 1, 3).reshape(len(input_place) * len(unit_place), -1)


@lru_cache(maxsize=64)
def _pairs(size: int, device: torch.device) -> tuple[Tensor, Tensor, Tensor]:
    """The pairs i <= j, and for every (i, j) its place among them."""
    first, second = torch.triu_indices(size, size, device=device)
    place = torch.zeros(size, size, dtype=torch.long, device=device)
    place[first, second] = place[second, first] = torch.arange(len(first), device=device)
    return first, second, place


def conjugate_gradient(
    layers: list[Tensor], layout: Layout, inputs: Tensor, targets: Tensor, l2: float
) -> Iterator[tuple[list[Tensor], float]]:
    """Yield the layers and their mean loss after each iteration. `l2` is the penalty that `Optimiser` defines."""
    free = trainable(layers)

    def evaluate(weights: Tensor) -> tuple[float, Tensor]:
        weights = weights.detach().requires_grad_()
        loss = layout.losses(layout.activations(unflatten(weights, layers), inputs)[-1], targets).mean()
        loss = loss + l2 / (2 * len(inputs)) * weights.square().sum()
        return loss.item(), torch.autograd.grad(loss, weights)[0] * free

    for weights, loss in minimise(evaluate, flatten(layers)):
        yield unflatten(weights, layers), loss


def minimise(evaluate: Callable[[Tensor], tuple[float, Tensor]], weights: Tensor) -> Iterator[tuple[Tensor, float]]:
    """Møller (1993), "A scaled conjugate gradient algorithm for fast supervised learning".

    Yields the weights and the loss until no step lowers it. `evaluate` returns the loss and its gradient.
    """
    loss, gradient = evaluate(weights)
    direction, damping, curvature, successes = -gradient, 5e-7, None, 0
    while (length := float(direction @ direction)) > 1e-30 and damping < 1e20:
        if curvature is None:
            probe = _PROBE / length**0.5
            curvature = float(direction @ (evaluate(weights + probe * direction)[1] - gradient)) / probe
        if curvature + damping * length <= 0:
            damping = -2 * curvature / length
        scaled, slope = curvature + damping * length, -float(direction @ gradient)
        trial = weights + slope / max(scaled, 1e-30) * direction
        trial_loss, trial_gradient = evaluate(trial)
        agreement = 2 * scaled * (loss - trial_loss) / max(slope**2, 1e-60)  # 1 where the loss is quadratic
        if agreement > 0:
            successes += 1
            restart = successes % len(weights) == 0
            beta = 0.0 if restart else float(trial_gradient @ (trial_gradient - gradient)) / slope
            weights, loss, gradient = trial, trial_loss, trial_gradient
            direction, curvature = beta * direction - gradient, None
        if agreement >= 0.75:
            damping = max(damping / 4, 1e-15)
        elif not agreement >= 0.25:
            damping += scaled * (1 - max(-100.0, agreement)) / length
        yield weights, loss


def flatten(layers: list[Tensor]) -> Tensor:
    """All the weights of `layers` in one vector."""
    return torch.cat([layer.flatten() for layer in layers])


def unflatten(vector: Tensor, like: list[Tensor]) -> list[Tensor]:
    """Return views of `vector` with the shapes of the layers in `like`."""
    return [part.view(layer.shape) for part, layer in zip(vector.split([layer.numel() for layer in like]), like)]


def trainable(layers: list[Tensor]) -> Tensor:
    """Return a flat mask that is 0 for the weights of unused inputs, which are those whose weights all start at 0."""
    used = [(layer != 0).any(dim=1, keepdim=True).expand_as(layer).clone() for layer in layers]
    for rows in used:
        rows[-1] = True
    return flatten(used).to(layers[0].dtype)
