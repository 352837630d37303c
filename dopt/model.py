"""The model matrix of whatever the user passes as candidates."""

from dataclasses import dataclass, field
from typing import Any

from . import inputs
from .matrices import Floats


@dataclass(frozen=True, eq=False)
class Model:
    """An (n, m) matrix, the kept runs in its terms, and what was understood on the way."""

    matrix: Floats
    keep: Any = None
    terms: tuple[str, ...] = ()
    columns: dict[str, str] = field(default_factory=dict)


def build_model(candidates: Any, formula: str | None = None, keep: Any = None) -> Model:
    """Return the model. Only tables and formulas pay for importing pandas."""
    if isinstance(candidates, Model):
        return candidates
    if formula is None and not (
        isinstance(candidates, dict) or hasattr(candidates, "iloc") and candidates.ndim == 2
    ):
        return Model(inputs.matrix(candidates, "candidates"), keep)
    from .tables.formulas import table_model

    return table_model(candidates, formula, keep)
