"""The posterior of a GEV or GPD, by quadrature on nodes that follow it.

With Λ(x) = λ·t(x) and t(x) = (1 + ξ(x - x₀)/s)^(-1/ξ), λ is gamma given (ξ, s), which leaves two
dimensions. Nodes lie in rows of one ξ, evenly in v = log(s - the least s that admits the data).
Each row, and the rows themselves, go outwards until the density is negligible.
"""

import math
from typing import NamedTuple

import numpy as np

from xrextremes.kernels.elementary import vector_exp, vector_log
from xrextremes.kernels.jit import Array, allocating, entry, inner, prefer_wide_vectors, summing
from xrextremes.kernels.likelihood.stationary import Samples
from xrextremes.kernels.roots import root_finder

LOWEST_SHAPE, HIGHEST_SHAPE = -0.95, 1.25  # of the flat prior
_NEGLIGIBLE = 11.0  # fall of the log density
_WIDEST_ROWS = 0.14
_MOST_NODES = 20_000


class Nodes(NamedTuple):
    """Of one cell, for standardised values."""

    shape: Array
    scale: Array
    rate: Array  # of λ's gamma law
    weight: Array
    facts: Array  # see below


COUNT, GAMMA_SHAPE, ORIGIN, UNIT, ROW_STEP, PEAK = range(6)


class _Record(NamedTuple):
    values: Array
    tail_weights: Array
    threshold_weight: float
    worth: float


@allocating
def _new_nodes() -> Nodes:
    rows = np.empty((4, _MOST_NODES))
    return Nodes(rows[0], rows[1], rows[2], rows[3], np.empty(6))


@summing
def _log_density(record: _Record, shape: float, scale: float) -> tuple[float, float]:
    """With λ integrated out; and the rate of its gamma law."""
    prefer_wide_vectors()
    values, logs, total = record.values, 0.0, record.threshold_weight
    slope, power = shape / scale, -1.0 / shape
    for i in range(len(values)):
        log_t = power * vector_log(max(1.0 + slope * values[i], 1e-300))
        logs += log_t
        total += record.tail_weights[i] * vector_exp(min(log_t, 600.0))
    value = record.worth * ((1.0 + shape) * logs - len(values) * math.log(scale * total))
    # The priors are dμ dσ/σ for blocks, and dσ/σ dλ/λ for peaks.
    return value - (record.threshold_weight > 0.0) * math.log(scale), record.worth * total


@inner
def _add_row(
    nodes: Nodes, record: _Record, shape: float, log_prior: float, centre: float, step: float
) -> tuple[float, float, float]:
    """Returns the row's highest log weight, and the mean and the spread of its v."""
    least = max(-shape * record.values[0], -shape * record.values[-1], 0.0)
    first, highest = int(nodes.facts[COUNT]), -math.inf
    count, at_centre = first, -math.inf
    for side in (1, -1):
        k, before = (0, -math.inf) if side > 0 else (-1, at_centre)
        while count < _MOST_NODES and abs(k) < 150:
            v = centre + k * step
            scale = least + math.exp(v)
            value, rate = _log_density(record, shape, scale)
            value += v + log_prior + math.log(step)
            nodes.shape[count], nodes.scale[count] = shape, scale
            nodes.rate[count], nodes.weight[count] = rate, value
            count, highest = count + 1, max(highest, value)
            at_centre = value if k == 0 else at_centre
            if not (value > before or value > max(highest, nodes.facts[PEAK]) - _NEGLIGIBLE):
                break
            k, before = k + side, value
    total = mean = square = 0.0
    for i in range(first, count):
        share = math.exp(nodes.weight[i] - highest)
        v = math.log(max(nodes.scale[i] - least, 1e-300)) - centre
        total, mean, square = total + share, mean + share * v, square + share * v * v
    nodes.facts[COUNT], mean = count, mean / total
    return highest, centre + mean, math.sqrt(max(square / total - mean * mean, 0.0))


@inner
def _log_prior(prior: Array, shape: float) -> float:
    value = -0.5 * prior[3] * (shape - prior[2]) ** 2
    if prior[0] > 0.0:
        value += prior[0] * math.log(0.5 + shape) + prior[1] * math.log(0.5 - shape)
    return value


@inner
def _add_rows(nodes: Nodes, record: _Record, guess: float, prior: Array, fineness: float) -> None:
    """A prior of infinite precision holds the shape."""
    size = len(record.values) * record.worth
    low, high = (-0.5, 0.5) if prior[0] > 0.0 else (LOWEST_SHAPE, HIGHEST_SHAPE)
    own = size / ((0.9 if record.threshold_weight > 0.0 else 0.7) * (1.0 + max(guess, -0.4))) ** 2
    if prior[3] == math.inf:
        low, high, rows, start = prior[2], prior[2], 1, 0
    else:
        precision = own + prior[3] + 60.0 * (prior[0] > 0.0)
        rows = math.ceil((high - low) * fineness / min(precision**-0.5, _WIDEST_ROWS))
        middle = (own * guess + prior[3] * prior[2]) / (own + prior[3])
        start = min(max(int((middle - low) / (high - low) * rows), 0), rows - 1)
    nodes.facts[COUNT], nodes.facts[PEAK], nodes.facts[ROW_STEP] = 0, -math.inf, (high - low) / rows
    first_centre, first_step, first_top = 0.0, size**-0.5 / fineness, -math.inf
    for side in (1, -1):
        row, centre, step, before = start + min(side, 0), first_centre, first_step, first_top
        while 0 <= row < rows and nodes.facts[COUNT] < _MOST_NODES:
            shape = low + (row + 0.5) * (high - low) / rows
            log_prior = 0.0 if rows == 1 else _log_prior(prior, shape)
            shape, count = shape if abs(shape) > 1e-7 else 1e-7, nodes.facts[COUNT]
            for _ in range(8):  # until the step suits the row
                nodes.facts[COUNT] = count
                top, centre, spread = _add_row(nodes, record, shape, log_prior, centre, step)
                is_fine = spread > 0.65 * step * fineness or top < nodes.facts[PEAK] - 5.0
                step = max(spread / fineness, (0.8 if is_fine else 0.25) * step)
                if is_fine:
                    break
            nodes.facts[PEAK] = max(nodes.facts[PEAK], top)
            if row == start:
                first_centre, first_step, first_top = centre, step, top
            if not (top > before or top > nodes.facts[PEAK] - _NEGLIGIBLE):
                break
            row, before = row + side, top


@inner
def _build(
    nodes: Nodes,
    samples: Samples,
    cell: int,
    scratch: Array,
    guess: float,
    prior: Array,
    worth: float,
    fineness: float,
) -> bool:
    values, size, unit = samples.values[cell], 0, 0.0
    while size < len(values) and values[size] == values[size]:
        size += 1
    if size < 2 or not (worth > 0.0 and guess == guess):
        return False
    has_threshold = samples.threshold_weight[cell] > 0.0
    origin = samples.threshold[cell] if has_threshold else values[size // 2]
    for i in range(size):
        unit += abs(values[i] - origin) / size
    if not 0.0 < unit < math.inf:
        return False
    for i in range(size):
        scratch[i] = (values[i] - origin) / unit
    weights = samples.tail_weights[min(cell, len(samples.tail_weights) - 1)]
    record = _Record(scratch[:size], weights[:size], samples.threshold_weight[cell], worth)
    _add_rows(nodes, record, guess, prior, fineness)
    nodes.facts[GAMMA_SHAPE], nodes.facts[ORIGIN], nodes.facts[UNIT] = size * worth, origin, unit
    count, total = int(nodes.facts[COUNT]), 0.0
    for i in range(count):
        nodes.weight[i] = math.exp(nodes.weight[i] - nodes.facts[PEAK])
        total += nodes.weight[i]
    for i in range(count):
        nodes.weight[i] /= total
    return count < _MOST_NODES and total > 0.0


@summing
def _chance(nodes: Nodes, exposure: float, level: float) -> tuple[float, float]:
    """That a standardised level is exceeded within the exposure; and how fast that falls."""
    prefer_wide_vectors()
    power, chance, fall = nodes.facts[GAMMA_SHAPE], 0.0, 0.0
    for i in range(int(nodes.facts[COUNT])):
        base = max(1.0 + nodes.shape[i] * level / nodes.scale[i], 1e-300)
        x = exposure * vector_exp(min(-vector_log(base) / nodes.shape[i], 300.0)) / nodes.rate[i]
        below = vector_exp(-power * vector_log(1.0 + x))
        chance += nodes.weight[i] * (1.0 - below)
        density = power * below * x / ((1.0 + x) * nodes.scale[i] * base)
        fall += nodes.weight[i] * (density if base > 1e-300 else 0.0)
    return chance, fall


@inner
def _predictive_gap(problem: tuple[Nodes, float, float], x: float) -> tuple[float, float]:
    """Levels are sought in their inverse hyperbolic sine."""
    nodes, exposure, target = problem
    chance, fall = _chance(nodes, exposure, math.sinh(x))
    if not chance > 0.0:
        return 1.0, math.nan
    return math.log(target / chance), fall / chance * math.cosh(x)


@summing
def _credible_gap(problem: tuple[Nodes, float, float], x: float) -> tuple[float, float]:
    """The chance that the true level is under this one, by Wilson and Hilferty's cube root."""
    prefer_wide_vectors()
    nodes, reduced, target = problem
    power, level, total, slope = nodes.facts[GAMMA_SHAPE], math.sinh(x), 0.0, 0.0
    spread = 1.0 / (3.0 * math.sqrt(power))
    for i in range(int(nodes.facts[COUNT])):
        base = max(1.0 + nodes.shape[i] * level / nodes.scale[i], 1e-300)
        logarithm = vector_log(base) / nodes.shape[i] - reduced + vector_log(nodes.rate[i] / power)
        root = vector_exp(min(logarithm / 3.0, 100.0))
        score = min(max((root - 1.0) / spread + spread, -8.0), 8.0)
        # Page's form of the normal law, good to 1.4e-4, which vectorises as `erfc` doesn't.
        under = 1.0 / (1.0 + vector_exp(-score * (1.5976 + 0.070566 * score * score)))
        total += nodes.weight[i] * under
        density = under * (1.0 - under) * (1.5976 + 0.211698 * score * score) * root
        density /= 3.0 * spread * nodes.scale[i] * base
        slope += nodes.weight[i] * (density if abs(score) < 8.0 else 0.0)
    return total - target, slope * math.cosh(x) if slope > 0.0 else math.nan


_predictive_root, _credible_root = root_finder(_predictive_gap), root_finder(_credible_gap)


@summing
def _start(nodes: Nodes, reduced: float) -> float:
    level = 0.0
    for i in range(int(nodes.facts[COUNT])):
        own = reduced + vector_log(nodes.facts[GAMMA_SHAPE] / nodes.rate[i])
        growth = (vector_exp(nodes.shape[i] * own) - 1.0) / nodes.shape[i]
        level += nodes.weight[i] * nodes.scale[i] * growth
    return math.asinh(level)


@summing
def _share_under(nodes: Nodes, shape: float) -> float:
    """Each row stands for the shapes within half a step of it."""
    total = 0.0
    for i in range(int(nodes.facts[COUNT])):
        position = (shape - nodes.shape[i]) / nodes.facts[ROW_STEP] + 0.5
        total += nodes.weight[i] * min(max(position, 0.0), 1.0)
    return total


@inner
def _shape_gap(problem: tuple[Nodes, float], x: float) -> tuple[float, float]:
    return _share_under(problem[0], x) - problem[1], math.nan


_shape_root = root_finder(_shape_gap)


@entry
def predict(
    samples: Samples,
    guess: Array,
    priors: Array,
    worth: Array,
    exposure: Array,
    reduced: Array,
    levels: Array,
) -> tuple[Array, Array, Array]:
    """The predictive levels of (cells, k) `reduced` variates, and the chances of other `levels`.

    A variate stands for the chance that a known law would give it within the `exposure`, in blocks
    or in the mean wait for a peak. Also returns the posterior's share in the highest shapes.
    """
    found, chances = np.full(reduced.shape, math.nan), np.full(levels.shape, math.nan)
    at_top, nodes = np.full(len(guess), math.nan), _new_nodes()
    scratch = np.empty(samples.values.shape[1])
    for cell in range(len(guess)):
        if not _build(nodes, samples, cell, scratch, guess[cell], priors[cell], worth[cell], 1.0):
            continue
        origin, unit = nodes.facts[ORIGIN], nodes.facts[UNIT]
        at_top[cell] = 1.0 - _share_under(nodes, HIGHEST_SHAPE - 0.25)
        for k in range(reduced.shape[1]):
            target = -math.expm1(-exposure[cell] * math.exp(-reduced[cell, k]))
            if target > 0.0:
                problem, start = (nodes, exposure[cell], target), _start(nodes, reduced[cell, k])
                found[cell, k] = origin + unit * math.sinh(
                    _predictive_root(problem, start, -9.0, 40.0)
                )
        for k in range(levels.shape[1]):
            if levels[cell, k] == levels[cell, k]:
                level = (levels[cell, k] - origin) / unit
                chances[cell, k] = _chance(nodes, exposure[cell], level)[0]
    return found, chances, at_top


@entry
def credible_bounds(
    samples: Samples, guess: Array, priors: Array, worth: Array, reduced: Array, outside: float
) -> tuple[Array, Array]:
    """(cells, k + 1, 2): of the levels and the shape, with a chance of `outside` beyond each."""
    bounds = np.full((len(guess), reduced.shape[1] + 1, 2), math.nan)
    at_top, nodes = np.full(len(guess), math.nan), _new_nodes()
    scratch = np.empty(samples.values.shape[1])
    for cell in range(len(guess)):
        # A node's own spread of levels is narrow, so the nodes must be closer than for a mean.
        if not _build(nodes, samples, cell, scratch, guess[cell], priors[cell], worth[cell], 2.5):
            continue
        at_top[cell] = 1.0 - _share_under(nodes, HIGHEST_SHAPE - 0.25)
        for side, target in enumerate((outside, 1.0 - outside)):
            for k in range(reduced.shape[1]):
                if reduced[cell, k] == reduced[cell, k]:
                    problem = (nodes, reduced[cell, k], target)
                    root = _credible_root(problem, _start(nodes, reduced[cell, k]), -9.0, 40.0)
                    bounds[cell, k, side] = nodes.facts[ORIGIN] + nodes.facts[UNIT] * math.sinh(
                        root
                    )
            is_held = priors[cell, 3] == math.inf
            shape = guess[cell] if is_held else _shape_root((nodes, target), 0.0, -1.0, 1.3)
            bounds[cell, -1, side] = shape
    return bounds, at_top
