"""The convex relaxation of the design problem, and the bound that certifies it."""

import warnings
from dataclasses import dataclass

import numpy as np

from .ascent import Subproblem, best_total, project
from .clock import Clock
from .greedy import spanning_rows
from .matrices import Floats, Ints, largest, squared_norms, tie_breaker, whitener
from .problem import Problem

TOL = 1e-6  # The default gap in log det.
_GRADIENT_STEPS = 300
_NEWTON_ROWS = 3000  # Newton's method stores a square matrix of this side at most.
_CVXPY_ENTRIES = 5_000_000


@dataclass(frozen=True, eq=False)
class Relaxation:
    """Fractional weights on the candidates, with a proof of how good they are.

    Attributes
    ----------
    weights : ndarray, shape (n,)
        Feasible weights that sum to k.
    log_det : float
        log det M(weights), in the user's units.
    log_det_bound : float
        No feasible weights, and so no design, have a larger log det.
    """

    weights: Floats
    log_det: float
    log_det_bound: float

    def __repr__(self) -> str:
        return (
            f"Relaxation(log_det={self.log_det:.6f}, log_det_bound={self.log_det_bound:.6f}, "
            f"weight on {np.count_nonzero(self.weights)} of {len(self.weights)} rows)"
        )


def certify(problem: Problem, weights: Floats) -> tuple[Relaxation, Floats]:
    """Bound every design from any nonsingular weights. Also return the variances d_i.

    For feasible y, AM–GM gives det(M(x)⁻¹ M(y)) ≤ (tr(M(x)⁻¹ M(y)) / m)^m, and the trace
    is linear in y, so its largest value is found by sorting.
    """
    root, value = whitener(problem.information(weights))
    variances = squared_norms(problem.rows, root)
    trace = best_total(variances, problem.caps, problem.k) + ((problem.fixed @ root) ** 2).sum()
    value += problem.offset
    gap = max(0.0, problem.m * float(np.log(trace / problem.m)))
    return Relaxation(weights, value, value + gap), variances


def solve_native(problem: Problem, tol: float, clock: Clock) -> Relaxation:
    """Improve the weights on a changing working set of rows until the gap is under `tol`."""
    if problem.k in (0, problem.caps.sum()):
        return certify(problem, problem.caps * float(problem.k > 0))[0]
    m, caps, scatter = problem.m, problem.caps, tie_breaker(problem.n)
    # Some optimum has at most m(m+1)/2 fractional weights (Carathéodory).
    batch = min(m * (m + 1) // 2, _NEWTON_ROWS // 2) + 60
    saturated = problem.k // int(caps.max())
    # A working set does not pay on few rows, and all rows together keep a grid's symmetry.
    first = problem.n if problem.n <= 4 * batch else batch + 2 * saturated
    weights = _start(problem, first, scatter)
    use_newton, smallest_gap, stalls = False, np.inf, 0
    while True:
        result, variances = certify(problem, weights)
        gap = result.log_det_bound - result.log_det
        stalls = 0 if gap < 0.99 * smallest_gap else stalls + 1
        smallest_gap = min(gap, smallest_gap)
        if gap <= tol or stalls > 20 or not clock.running(f"relaxation: gap {gap:.1e}"):
            return result
        active = _working_set(
            weights, caps, variances * scatter, batch + saturated * (not use_newton)
        )
        weights = weights.copy()
        start, weights[active] = weights[active], 0
        base = problem.information(weights)
        part = Subproblem(problem.rows[active], base, caps[active].astype(float), start.sum())
        if use_newton and len(active) <= _NEWTON_ROWS:
            weights[active] = part.newton(start, tol / 2, clock)
        else:
            goal = max(tol / 2, min(gap / 30, gap**2 / 30))
            weights[active], converged = part.gradient(start, goal, _GRADIENT_STEPS, clock)
            use_newton = use_newton or not converged


def _leaders(scores: Floats, count: int) -> Ints:
    """Pick the top scores, and a spread of the rest: the top ones may be near copies."""
    if len(scores) <= count:
        return np.arange(len(scores))
    ranked = largest(scores, 40 * count)
    head = 3 * count // 4
    spread = np.geomspace(head + 1, len(ranked), count - head).astype(np.int64) - 1
    return np.union1d(ranked[:head], ranked[spread])


def _start(problem: Problem, count: int, scatter: Floats) -> Floats:
    """Spread the budget over rows of high leverage that span the model."""
    rows, caps = problem.rows, problem.caps
    usable = np.flatnonzero(caps)
    leverages = (np.einsum("ij,ij->i", rows, rows) * scatter)[usable]
    chosen = usable[_leaders(leverages, count)]
    if caps[chosen].sum() <= problem.k:
        chosen = usable[largest(leverages, count + problem.k)]
    extra = spanning_rows(rows, np.vstack([problem.fixed, rows[chosen]]), caps > 0)
    chosen = np.union1d(chosen, np.array(extra, dtype=np.int64))
    weights = np.zeros(problem.n)
    weights[chosen] = caps[chosen] * (problem.k / caps[chosen].sum())
    return weights


def _working_set(weights: Floats, caps: Ints, variances: Floats, batch: int) -> Ints:
    """Return the fractional rows, the most promising empty rows and the weakest full ones."""
    held = weights > 0
    fractional = np.flatnonzero(held & (weights < caps))
    full = np.flatnonzero(held & (weights >= caps))
    empty = np.flatnonzero(~held & (caps > 0) & (variances > 0.9 * variances[held].min()))
    joining = empty[_leaders(variances[empty], batch)]
    leaving = full[_leaders(-variances[full], batch)]
    return np.sort(np.concatenate([fractional, joining, leaving]))


def solve_cvxpy(problem: Problem, tol: float) -> Relaxation:
    """State the relaxation as the paper does and hand it to Clarabel: the readable reference."""
    if problem.n * problem.m**2 > _CVXPY_ENTRIES or problem.m > 60:
        raise ValueError(
            f"cvxpy would need many minutes for {problem.n:,} x {problem.m}. "
            'Use solver="native", the default.'
        )
    import cvxpy as cp

    n, m = problem.n, problem.m
    # This scale keeps M(x) near the identity, where the solver's tolerances are meant to act.
    rows = problem.rows * np.sqrt(n / problem.k)
    outer_products = np.einsum("ni,nj->ijn", rows, rows).reshape(m * m, n)
    x = cp.Variable(n, nonneg=True)
    matrix = cp.reshape(outer_products @ x, (m, m), order="C")
    constraints = [cp.sum(x) == problem.k] + ([] if problem.repetitions else [x <= 1])
    program = cp.Problem(cp.Maximize(cp.log_det(matrix)), constraints)
    accuracy = max(1e-12, min(1e-8, tol * 1e-5))
    with warnings.catch_warnings():
        # The certificate below, not the solver's own opinion, says how accurate the answer is.
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        try:
            program.solve(
                cp.CLARABEL, tol_gap_abs=accuracy, tol_gap_rel=accuracy, tol_feas=accuracy
            )
        except cp.SolverError as error:
            raise ValueError('Clarabel failed on this problem. Use solver="native".') from error
    if x.value is None or program.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise ValueError(f'Clarabel stopped with status {program.status}. Use solver="native".')
    return certify(problem, project(x.value, problem.caps, problem.k))[0]
