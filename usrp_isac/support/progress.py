"""How long jobs report progress, without knowing of terminals."""

from collections.abc import Callable
from typing import TypeAlias

Progress: TypeAlias = Callable[[str, int, int], None]
"""Called with a stage's name, the steps done so far and the steps in all."""


def silent(stage: str, done: int, total: int) -> None:
    """Report nothing."""
