"""From the user's table and formula to a model matrix."""

from dataclasses import dataclass, field
from typing import Any

from . import inputs
from .matrices import Floats


@dataclass(frozen=True, eq=False)
class Model:
    matrix: Floats
    keep: Any = None
    terms: tuple[str, ...] = ()
    columns: dict[str, str] = field(default_factory=dict)


def build_model(candidates: Any, formula: str | None = None, keep: Any = None) -> Model:
    return Model(inputs.matrix(candidates, "candidates"), keep)
