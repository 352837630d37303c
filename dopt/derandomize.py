"""Algorithms 2, 4 and 7: decide one row at a time, so that the expected det H never falls.

The functions take `base` (m, m), the information of the runs already chosen, `rows` (f, m),
the undecided rows of positive weight, and `needed`, the number of runs still to choose.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .generating import Circle
from .matrices import TIE, Floats, first_best, squared_norms
from .polynomials import log_falling, log_symmetric, mixed_determinant, suffix_tables

_NEGLIGIBLE = 1e-12  # A smaller share of the numerator is rounding noise, and is never followed.


class Step(NamedTuple):
    """One decision of a derandomized algorithm."""

    row: int
    taken: bool
    log_h: float  # log of the expected determinant, given the decisions so far


def _log_odds(weights: Floats, epsilon: float | None) -> Floats:
    """Given its size, Algorithm 3's set follows Algorithm 1's law with these weights."""
    return np.log(weights if epsilon is None else weights / (1 + epsilon - weights))


def _log_denominator(table: Floats, needed: int, at_most: bool) -> float:
    return float(np.logaddexp.reduce(table[: needed + 1]) if at_most else table[needed])


def _log_det(matrix: Floats) -> float:
    return float(np.linalg.slogdet(matrix)[1])


def log_h_subset(
    base: Floats, rows: Floats, weights: Floats, needed: int, epsilon: float | None = None
) -> float:
    """Return log H(S, P) of Algorithm 2 or, given ε, of Algorithm 4. H must be positive."""
    at_most = epsilon is not None
    if needed == 0 or len(rows) == 0:
        return _log_det(base)
    if needed == len(rows) and not at_most:
        return _log_det(base + rows.T @ rows)
    logs = _log_odds(weights, epsilon)
    numerator = Circle(base, rows, logs, needed, at_most).log_numerator
    return numerator - _log_denominator(log_symmetric(logs, needed), needed, at_most)


def subset_steps(
    base: Floats, rows: Floats, weights: Floats, needed: int, epsilon: float | None = None
) -> Iterator[Step]:
    """Algorithm 2 or, given ε, Algorithm 4: take row j if H(S ∪ j, P) > H(S, P ∪ j).

    Algorithm 4 may end below k rows, and the caller then fills the design greedily.
    """
    at_most, logs, base = epsilon is not None, _log_odds(weights, epsilon), base.copy()
    tables = suffix_tables(logs, needed)
    next(tables)
    circle, log_radius = None, 0.0
    for j, after in enumerate(tables):
        if needed == 0:
            return
        if needed == len(rows) - j and not at_most:  # Rejecting would make H(S, P ∪ j) = 0/0.
            log_h = _log_det(base + rows[j:].T @ rows[j:])
            yield from (Step(row, True, log_h) for row in range(j, len(rows)))
            return
        if circle is None:
            circle = Circle(base, rows[j:], logs[j:], needed, at_most, log_radius)
            log_radius = circle.log_radius
        share_in, share_out = circle.shares()
        with np.errstate(divide="ignore"):
            log_in, log_out = circle.log_numerator + np.log([share_in, share_out])
        log_in -= logs[j] + _log_denominator(after, needed - 1, at_most)
        log_out -= _log_denominator(after, needed, at_most)
        take = bool(share_out < _NEGLIGIBLE or share_in > _NEGLIGIBLE and log_in > log_out + TIE)
        yield Step(j, take, float(log_in if take else log_out))
        if take:
            base += np.outer(rows[j], rows[j])
            needed -= 1
        if not circle.decide(take):
            circle = None


def _log_moments(draws: int, total: float, m: int) -> Floats:
    """Return log of u!/((u−r)! k^r) for r = 0, ..., m. The printed H(S) leaves out r = 0."""
    return log_falling(draws, m) - np.arange(m + 1) * np.log(total)


def log_h_multiset(eigenvalues: Floats, needed: int, total: float) -> float:
    """Return log H(S) of Algorithm 7 from the eigenvalues of M_S, in a basis with M(x) = I."""
    return mixed_determinant(eigenvalues, _log_moments(needed, total, len(eigenvalues)))[0]


def multiset_steps(base: Floats, rows: Floats, needed: int) -> Iterator[Step]:
    """Algorithm 7, in a basis with M(x) = I: add the row j, used or not, of largest H(S ∪ j).

    H(S) is an average of H(S ∪ j) over the rows of positive weight, so those rows suffice.
    """
    base, m = base.copy(), len(base)
    for later in reversed(range(needed)):
        eigenvalues, vectors = np.linalg.eigh(base)
        # Rounding must not pass for rank, which a large moment would then multiply.
        eigenvalues[eigenvalues < 1e-14 * eigenvalues[-1]] = 0
        constant, slopes = mixed_determinant(eigenvalues, _log_moments(later, needed, m))
        gains = squared_norms(rows, vectors * np.exp((slopes - slopes.max()) / 2))
        row = first_best(gains)
        yield Step(row, True, float(np.logaddexp(constant, slopes.max() + np.log(gains[row]))))
        base += np.outer(rows[row], rows[row])
