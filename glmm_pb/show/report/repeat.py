"""How to get the same numbers again."""

import platform
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from typing import Any

from glmm_pb.data.studies import as_sheet
from glmm_pb.problem.pose import Problem
from glmm_pb.support.shell import joined
from glmm_pb.support.version import __version__

_ON_BY_DEFAULT = ("profile", "bayes")


def command(problems: Sequence[Problem], extras: Mapping[str, Any], suffix: str) -> str:
    """Return the command that gives the same report from the saved data."""
    first = problems[0]
    words = ["glmm-pb", "report", "studies.csv", "-o", f"report{suffix}"]
    words += ["--repeats=keep"] * (len(set(first.studies.labels)) < len(first.studies))
    chosen = first.options.chosen | {"model": [x.family.name for x in problems]} | dict(extras)
    if first.options.moderators or extras["by"]:
        # The saved sheet has other columns, which must not be taken for counts.
        names = as_sheet(first.given).columns[1:]
        roles = ("ratio", "se") if first.scale.is_ratio and "se" in first.scale.columns else names
        words += [f"--column={role}={name}" for role, name in zip(roles, names, strict=True)]
    for name, value in chosen.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            usual = name in _ON_BY_DEFAULT
            words += [f"--{'no-' * usual}{flag}"] * (value != usual)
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
