"""The selection rules. Each is a declaration.

A rule gives the chance that a study is published from its t and two numbers. The constraint on p
fixes the first, its *anchor*. The second, its *shape*, is a slope to estimate, or in a rule that
has none, only the side on which selection acts.
"""

import math
from dataclasses import dataclass
from importlib import import_module
from types import ModuleType


@dataclass(frozen=True)
class Rule:
    """How a study's t statistic decides whether it is published."""

    name: str
    # The module of `kernels` with p_select, solve, log_selection and draw.
    module: str
    anchor: str
    # The anchor at which every study is published.
    no_selection: float
    slope: str | None

    @property
    def kernels(self) -> ModuleType:
        """The rule's kernels. They load on first use, since numba is slow to import."""
        return import_module(f"glmm_pb.kernels.{self.module}")


RULES = {rule.name: rule for rule in (Rule("probit", "probit", "alpha", math.inf, "beta"),)}
