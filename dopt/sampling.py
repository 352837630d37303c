"""The paper's four samplers. Each returns (size, n) counts: one draw a row."""

from itertools import pairwise

import numpy as np

from .matrices import Floats, Ints, largest
from .polynomials import suffix_tables

_NUMPY_URN_LIMIT = 10**9


def product(weights: Floats, k: int, size: int, rng: np.random.Generator) -> Ints:
    """Algorithm 1: draw a k-set S with probability proportional to Π_{i∈S} x_i."""
    support = np.flatnonzero(weights)
    logs = np.log(weights[support])
    counts = np.zeros((size, len(weights)), dtype=np.int64)
    needed = np.full(size, k)
    tables = pairwise(suffix_tables(logs, k))
    for row, (with_row, after_row) in zip(support, tables, strict=True):
        # The sum over later rows must leave this row out; the printed algorithm keeps it in.
        skip_chance = np.exp(after_row[needed] - with_row[needed])
        counts[:, row] = rng.random(size) >= skip_chance
        needed -= counts[:, row]
    return counts


def bernoulli(weights: Floats, k: int, epsilon: float, size: int, rng: np.random.Generator) -> Ints:
    """Algorithm 3 before its greedy step: flip coins x_i/(1+ε) until at most k come up."""
    support = np.flatnonzero(weights)
    counts = np.zeros((size, len(weights)), dtype=np.int64)
    pending = np.arange(size)
    while len(pending):  # The mean is below k, so at least half of the attempts succeed.
        flips = rng.random((len(pending), len(support))) < weights[support] / (1 + epsilon)
        counts[np.ix_(pending, support)] = flips
        pending = pending[flips.sum(axis=1) > k]
    return counts


def multinomial(weights: Floats, k: int, size: int, rng: np.random.Generator) -> Ints:
    """Algorithm 5: draw k rows independently, row i with probability x_i/k."""
    support = np.flatnonzero(weights)
    counts = np.zeros((size, len(weights)), dtype=np.int64)
    counts[:, support] = rng.multinomial(k, weights[support] / weights.sum(), size)
    return counts


def urn_copies(weights: Floats, k: int, q: int) -> Ints:
    """Round q·x to whole numbers that sum to q·k, by largest remainder."""
    scaled = weights * (q * k / weights.sum())
    copies = np.floor(scaled).astype(np.int64)
    remainders = np.where(weights > 0, np.round(scaled - copies, 7), -1)
    order = largest(remainders, len(weights))
    copies[order[: q * k - copies.sum()]] += 1
    return copies


def urn(weights: Floats, k: int, q: int, size: int, rng: np.random.Generator) -> Ints:
    """Algorithm 6: draw k balls without replacement from an urn with q·x_i copies of row i."""
    copies = urn_copies(weights, k, q)
    if q * k < _NUMPY_URN_LIMIT:
        return rng.multivariate_hypergeometric(copies, k, size)
    edges = np.cumsum(copies)
    balls = (rng.choice(q * k, k, replace=False) for _ in range(size))
    rows = (np.searchsorted(edges, drawn, side="right") for drawn in balls)
    return np.array([np.bincount(drawn, minlength=len(weights)) for drawn in rows])
