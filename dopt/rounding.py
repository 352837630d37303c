"""The seven algorithms by name: from fractional weights to whole runs."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import bounds, inputs, sampling
from .clock import Clock
from .derandomize import Step, log_h_multiset, log_h_subset, multiset_steps, subset_steps
from .greedy import fill
from .matrices import Floats, Ints, divided, qr_triangle, rank_and_log_det
from .polynomials import log_falling
from .problem import Problem

ALGORITHMS = {
    "product": 1,
    "product-derandomized": 2,
    "bernoulli": 3,
    "bernoulli-derandomized": 4,
    "multinomial": 5,
    "urn": 6,
    "multinomial-derandomized": 7,
}
_FALLBACK_EPSILON = 0.1  # Used where k is too small for Theorem 3 to suggest a value.
_DEFAULT_Q = 100_000
_MAX_BALLS = 10**14


@dataclass(frozen=True)
class Rounding:
    """One of the seven algorithms, with its own parameter checked."""

    method: str
    epsilon: float | None = None
    q: int | None = None

    @classmethod
    def named(cls, method: Any, m: int, k: int, epsilon: Any = None, q: Any = None) -> "Rounding":
        method = inputs.one_of(method, "method", list(ALGORITHMS))
        require_no_stray_options(method, epsilon, q)
        if method.startswith("bernoulli"):
            if epsilon is None:
                epsilon = bounds.bernoulli_epsilon(m, max(k, m)) or _FALLBACK_EPSILON
            return cls(method, epsilon=inputs.positive_number(epsilon, "epsilon", below=1))
        if method == "urn":
            q = _DEFAULT_Q if q is None else q
            return cls(method, q=inputs.whole_number(q, "q", most=_MAX_BALLS // max(k, 1)))
        return cls(method)

    @classmethod
    def for_problem(cls, problem: Problem, derandomized: bool) -> "Rounding":
        """Return Algorithm 5 or 7 if no cap binds, and Algorithm 1 or 2 otherwise."""
        sampler = "multinomial" if (problem.caps >= problem.k).all() else "product"
        return cls(sampler + "-derandomized" * derandomized)

    @property
    def repeats(self) -> bool:
        return ALGORITHMS[self.method] >= 5

    @property
    def derandomized(self) -> bool:
        return self.method.endswith("-derandomized")

    def draw(self, weights: Floats, k: int, size: int, rng: np.random.Generator) -> Ints:
        """Return (size, n) counts from a sampler, without Algorithm 3's greedy step."""
        if self.epsilon is not None:
            return sampling.bernoulli(weights, k, self.epsilon, size, rng)
        if self.q is not None:
            return sampling.urn(weights, k, self.q, size, rng)
        sampler = sampling.multinomial if self.repeats else sampling.product
        return sampler(weights, k, size, rng)

    def run(
        self, problem: Problem, weights: Floats, rng: np.random.Generator, clock: Clock
    ) -> Ints:
        """Return the (n,) counts of one design. Out of time, the greedy step finishes it."""
        if problem.k == 0:
            return np.zeros(problem.n, dtype=np.int64)
        if self.derandomized:
            chosen: list[int] = []
            for step in self.steps(problem, weights):
                chosen += [step.row] * step.taken
                if not clock.running(f"derandomizing: {len(chosen)} of {problem.k} runs"):
                    break
            return fill(problem, np.bincount(np.array(chosen, dtype=int), minlength=problem.n))
        return fill(problem, next(self.draw_copies(weights, problem.k, 1, rng)))

    def draw_copies(
        self, weights: Floats, k: int, size: int, rng: np.random.Generator
    ) -> Iterator[Ints]:
        """Yield (n,) counts as `draw` does, for weights that may be above 1."""
        owners, shares = self._copies(weights)
        for drawn in self.draw(shares, k, size, rng):
            yield np.bincount(np.repeat(owners, drawn), minlength=len(weights))

    def steps(self, problem: Problem, weights: Floats) -> Iterator[Step]:
        """Yield the decisions of Algorithm 2, 4 or 7, with log H in the user's units."""
        if problem.log_det(weights) == -np.inf:
            raise ValueError(
                "The rows with positive weight do not span the model, so every rounding is "
                "singular. Spread the weights over more rows, as dopt.relax does."
            )
        owners, shares = self._copies(weights)
        # Algorithm 7 whitens by the weights alone. A trace of the fixed part keeps that regular.
        rows, fixed, shift = _whiten(problem, owners, shares, 1e-8 if self.repeats else 1)
        if self.repeats:
            steps = multiset_steps(fixed.T @ fixed, rows, problem.k)
        else:
            steps = subset_steps(fixed.T @ fixed, rows, shares, problem.k, self.epsilon)
        return (Step(int(owners[row]), taken, log_h + shift) for row, taken, log_h in steps)

    def _copies(self, weights: Floats) -> tuple[Ints, Floats]:
        """List the weighted rows. Algorithms 1 to 4 see a weight above 1 as several copies."""
        copies = (weights > 0).astype(np.int64) if self.repeats else np.ceil(weights).astype(int)
        owners = np.repeat(np.arange(len(weights)), copies)
        return owners, weights[owners] / copies[owners]

    def log_expectation(
        self, problem: Problem, weights: Floats, chosen: Ints, rejected: Ints
    ) -> float:
        """Return log E[det | chosen rows in, rejected rows out] for this algorithm's sampler."""
        k, m, needed = problem.k, problem.m, problem.k - len(chosen)
        counts = np.bincount(chosen, minlength=problem.n)
        if self.q is not None:
            share = log_falling(k, m)[m] - log_falling(self.q * k, m)[m]
            return problem.log_det(sampling.urn_copies(weights, k, self.q)) + float(share)
        undecided = weights.copy()
        if not self.repeats:
            undecided[chosen] = undecided[rejected] = 0
        free = np.flatnonzero(undecided)
        if not self.repeats and self.epsilon is None and len(free) < needed:
            raise ValueError(f"Too few weighted rows are left to reach k = {k}. Reject fewer.")
        rank = rank_and_log_det(problem.user_rows[chosen])[0]
        if rank + needed < m or problem.log_det(undecided + counts) == -np.inf:
            return -np.inf
        used = np.flatnonzero(undecided + counts)
        basis = undecided if self.repeats else undecided + counts
        rows, _, shift = _whiten(problem, used, basis[used])
        base = (rows.T * counts[used]) @ rows
        if self.repeats:
            eigenvalues = np.linalg.eigvalsh(base)
            eigenvalues[: m - rank] = 0
            return shift + log_h_multiset(eigenvalues, needed, k)
        return shift + log_h_subset(
            base, rows[undecided[used] > 0], weights[free], needed, self.epsilon
        )

    def guarantee(self, problem: Problem) -> float | None:
        """Return the ratio that the paper proves, or None where its theorems do not apply."""
        m, n, k = problem.m, problem.n, problem.k
        if not problem.in_paper:
            return None
        if self.repeats:
            return 1 / bounds.g_repetitions(m, k)
        if self.epsilon is None:
            return bounds.product_ratio(m, n * int(problem.caps[0]), k)
        return 1 - self.epsilon if k >= bounds.bernoulli_threshold(m, self.epsilon) else None


def require_no_stray_options(method: str, epsilon: Any, q: Any) -> None:
    """Refuse a parameter that the method would silently ignore."""
    if epsilon is not None and not method.startswith("bernoulli"):
        raise ValueError(f"epsilon belongs to the bernoulli methods. Leave it out for {method!r}.")
    if q is not None and method != "urn":
        raise ValueError(f"q belongs to the urn method. Leave it out for {method!r}.")


def _whiten(
    problem: Problem, owners: Ints, shares: Floats, fixed_share: float = 1.0
) -> tuple[Floats, Floats, float]:
    """Return the rows and the fixed part in a basis with M(x) = I, and the shift in log det."""
    rows = problem.rows[owners]
    weighted = np.vstack([rows * np.sqrt(shares)[:, None], problem.fixed * fixed_share**0.5])
    triangle = qr_triangle(weighted)
    rows, fixed = divided(rows, triangle), divided(problem.fixed, triangle)
    return rows, fixed, problem.offset + 2 * float(np.log(np.abs(triangle.diagonal())).sum())
