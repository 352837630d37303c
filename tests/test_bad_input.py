import numpy as np
import pytest

import dopt
from dopt.compendium import instances

ROWS = instances.gaussian(8, 3)
EVEN = np.full(8, 0.5)


def spoiled(value):
    rows = ROWS.copy()
    rows[5, 1] = value
    return rows


@pytest.mark.parametrize("function", [dopt.design, dopt.relax])
@pytest.mark.parametrize(
    ("rows", "k", "message"),
    [
        (spoiled(np.nan), 4, "NaN.* row 5, column 1"),
        (spoiled(-np.inf), 4, "infinity at row 5"),
        (np.ma.masked_greater(ROWS, 1), 4, "masked"),
        ([], 1, "empty"),
        (np.empty((4, 0)), 1, "empty"),
        ([1.0, 2.0], 1, "reshape"),
        ([[1, 2], [3]], 2, "differ in length"),
        ([["1", "2"], ["3", "5"]], 2, "numeric"),
        (ROWS * 1j, 4, "complex"),
        (None, 4, "two-dimensional"),
        (ROWS, 2, "smallest k that works is 3"),
        (ROWS, 9, "repetitions"),
        (ROWS, 4.5, "whole number"),
        (ROWS, True, "whole number"),
        (ROWS, np.nan, "whole number"),
        (ROWS, 0, "at least 1"),
        (ROWS, 10**9, "limit"),
        (np.broadcast_to(1.0, (10**10, 5)), 5, "limit"),
        (ROWS[:2], 3, "only 2 usable rows"),
        (np.column_stack([ROWS, np.zeros(8)]), 5, "column 3 is all zero"),
        (np.zeros((3, 1)), 1, "column 0 is all zero"),
        (
            np.column_stack([ROWS, 1e9 * (ROWS[:, 0] + ROWS[:, 2])]),
            5,
            "column 3 is a combination of column 0, column 2",
        ),
    ],
)
def test_bad_problems(function, rows, k, message):
    with pytest.raises(ValueError, match=message):
        function(rows, k)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "best"}, "product-derandomized"),
        ({"method": "multinomial"}, "Allow repetitions"),
        ({"method": "bernoulli", "epsilon": 0}, "between 0 and 1"),
        ({"method": "urn", "q": 0.5, "repetitions": True}, "whole number"),
        ({"epsilon": 0.1}, "belongs to"),
        ({"method": "product", "time_limit": 1}, "auto and exact"),
        ({"repetitions": "no"}, "True or False"),
        ({"seed": -1}, "seed"),
        ({"effort": -1}, "effort"),
        ({"time_limit": np.nan}, "time_limit"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        dopt.design(ROWS, 4, **options)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (EVEN[:7], "one weight for each"),
        (EVEN * 1.01, "sum to k = 4"),
        ([-0.5, 1, 1, *EVEN[3:]], "negative"),
        ([1.5, 0, 0, *EVEN[3:]], "above 1"),
        ([np.nan, *EVEN[1:]], "NaN"),
    ],
)
def test_infeasible_weights(weights, message):
    with pytest.raises(ValueError, match=message):
        dopt.round_weights(ROWS, weights, 4, method="product")


def test_weights_that_cannot_give_a_design():
    with pytest.raises(ValueError, match="do not span"):
        dopt.round_weights([[1, 0], [2, 0], [0, 1]], [1, 1, 0], 2, method="product-derandomized")


@pytest.mark.parametrize(
    ("indices", "message"),
    [
        ([0, 1, 8], "from 0 to 7"),
        ([0, 1, -1], "from 0 to 7"),
        ([0, 1, 1], "repeats"),
        ([0, 1, 2.5], "whole"),
        (EVEN > 0, "mask"),
    ],
)
def test_bad_designs(indices, message):
    with pytest.raises(ValueError, match=message):
        dopt.evaluate(ROWS, indices)


def test_callers_weights_are_left_alone():
    weights = np.array([1, 0, 1, 0, 0.5, 0.5, 0.5, 0.5 + 1e-9])
    weights.flags.writeable = False
    assert len(dopt.round_weights(ROWS, weights, 4, method="bernoulli-derandomized")) == 4
