"""How to get the same numbers again."""

import platform
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from itertools import compress
from typing import Any

from glmm_pb.data.kinds import MEASURES
from glmm_pb.data.studies import as_sheet
from glmm_pb.problem.bias.ensembles import as_text, ensemble_of
from glmm_pb.problem.pose import Problem
from glmm_pb.support.advice import for_terminal
from glmm_pb.support.system.shell import joined
from glmm_pb.support.version import __version__

# The switches that a report does not have off by default.
_USUAL = {"profile": True, "bayes": True, "desirable": None}


def _own_priors(problem: Problem) -> bool:
    return not isinstance(problem.options.priors, str | None)


def beyond_flags(problem: Problem) -> list[str]:
    """Say so if the analysis had anything that only Python can give."""
    if _own_priors(problem) or as_text(ensemble_of(problem.options.ensemble)) is None:
        return [
            "That command lacks the ways or priors of your own that the methods describe. To "
            "repeat the adjusted estimate, give them to glmm_pb.report in Python."
        ]
    return []


def command(problems: Sequence[Problem], extras: Mapping[str, Any], suffix: str) -> str:
    """Return the command that gives the same report from the saved data."""
    first = problems[0]
    words = ["glmm-pb", "report", "studies.csv", "-o", f"report{suffix}"]
    if len(set(first.studies.labels)) < len(first.studies):
        words.append("--repeats=keep")
    chosen = first.options.chosen | {"model": [x.family.name for x in problems]} | dict(extras)
    chosen["ensemble"] = first.options.ensemble and as_text(ensemble_of(first.options.ensemble))
    chosen["priors"] = None if _own_priors(first) else first.options.priors
    chosen["desirable"] = first.desirable
    chosen["exempt"] = first.options.exempt and dict.fromkeys(
        compress(first.studies.labels, first.exempt)
    )
    if first.studies.kind == MEASURES["SMD"]:
        chosen["measure"] = "SMD"
    if first.options.moderators or extras["by"]:
        # The saved sheet has other columns, which must not be taken for counts.
        names = as_sheet(first.given).columns[1:]
        roles = ("ratio", "se") if first.scale.is_ratio and "se" in first.scale.columns else names
        words += [f"--column={role}={k}" for k, role in enumerate(roles, start=2)]
    for name, value in chosen.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            if value != _USUAL.get(name, False):
                words.append(for_terminal(name, value))
        elif name == "exempt":
            words += [f"--exempt={label}" for label in value or ()]
        elif isinstance(value, list | tuple):
            words += [f"--{flag}", *map(str, value)]
        elif value is not None:
            words.append(f"--{flag}={value}")
    return joined(words)


def versions() -> str:
    """Return the versions that decide the numbers."""
    others = (f"{name} {version(name)}" for name in ("pymc", "pytensor", "numba", "numpy", "scipy"))
    python = platform.python_version()
    return f"Made by glmm-pb {__version__} on Python {python}, with {', '.join(others)}."
