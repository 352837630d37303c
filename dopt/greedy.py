"""The greedy step of Algorithm 3: add the run that raises the determinant most."""

import numpy as np

from .matrices import Floats, Ints, first_best, squared_norms, whitener
from .problem import Problem


def missing_directions(runs: Floats) -> Floats:
    """Return an (m, m − rank) orthonormal basis of what the given rows do not span."""
    m = runs.shape[1]
    padded = np.vstack([runs, np.zeros((max(0, m - len(runs)), m))])
    _, values, vectors = np.linalg.svd(padded, full_matrices=False)
    return vectors[values <= 1e-6 * values[0]].T


def spanning_rows(rows: Floats, runs: Floats, allowed: np.ndarray) -> list[int]:
    """Return allowed rows that complete the rank of `runs`, each the farthest from the rest."""
    directions = missing_directions(runs)
    if directions.size == 0:
        return []
    projector = directions @ directions.T
    distances = np.where(allowed, squared_norms(rows, directions), -np.inf)
    picked = []
    for _ in range(directions.shape[1]):
        row = first_best(distances)
        if distances[row] <= 0:
            break
        direction = projector @ rows[row]
        direction /= np.linalg.norm(direction)
        projector -= np.outer(direction, direction)
        distances -= (rows @ direction) ** 2
        distances[row] = -np.inf
        picked.append(row)
    return picked


def fill(problem: Problem, counts: Ints) -> Ints:
    """Bring (n,) counts up to k runs. The rank comes first: until then every det is 0."""
    counts, rows = counts.copy(), problem.rows
    if counts.sum() == problem.k:
        return counts
    runs = np.vstack([problem.fixed, rows[counts > 0]])
    counts[spanning_rows(rows, runs, counts < problem.caps)[: problem.k - counts.sum()]] += 1
    if counts.sum() == problem.k:
        return counts
    root = whitener(problem.information(counts))[0]
    inverse, variances = root @ root.T, squared_norms(rows, root)
    for _ in range(problem.k - counts.sum()):
        row = first_best(np.where(counts < problem.caps, variances, -np.inf))
        counts[row] += 1
        change = inverse @ rows[row] / np.sqrt(1 + variances[row])
        inverse -= np.outer(change, change)
        variances -= (rows @ change) ** 2
    return counts


def repair(problem: Problem, counts: Ints) -> Ints:
    """Return a nonsingular design of k runs that keeps as much of `counts` as it can."""
    used = np.flatnonzero(counts)
    runs = np.vstack([problem.fixed, problem.rows[used]])
    missing = missing_directions(runs).shape[1]
    excess = counts.sum() + missing - problem.k
    if excess > 0:
        allowed = np.ones(len(used), dtype=bool)
        basis = spanning_rows(problem.rows[used], problem.fixed, allowed)
        basis = basis[: max(0, missing_directions(problem.fixed).shape[1] - missing)]
        spare = counts.copy()
        spare[used[basis]] -= 1
        counts = counts - np.clip(excess - (np.cumsum(spare) - spare), 0, spare)
    return fill(problem, counts)
