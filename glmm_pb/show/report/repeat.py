"""How to get a report's numbers again."""

import platform
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from itertools import compress
from typing import Any

from glmm_pb.problem.bias.ensembles import as_text, ensemble_of
from glmm_pb.problem.pose import Problem
from glmm_pb.studies.kinds import MEASURES
from glmm_pb.studies.studies import as_sheet
from glmm_pb.support.advice import command_line
from glmm_pb.support.version import __version__

# The switches that a report does not have off by default.
_USUAL = {"profile": True, "bayes": True, "desirable": None}


def _own_priors(problem: Problem) -> bool:
    return not isinstance(problem.options.priors, str | None)


def beyond_flags(problem: Problem) -> list[str]:
    """Say so if the analysis had anything that only Python can give."""
    has_own_ways = as_text(ensemble_of(problem.options.ensemble)) is None
    if _own_priors(problem) or has_own_ways or problem.effects.name is None:
        return [
            "That command lacks the ways or priors of your own, or the true effects' shape, that "
            "the methods describe. To repeat the analysis, give them to glmm_pb.report in Python."
        ]
    return []


def cluster_column(problem: Problem) -> dict[str, list[str]]:
    """Return the column of the saved data that has each row's cluster, if there are any."""
    if (clusters := problem.clusters) is None:
        return {}
    header = "cluster" if clusters.column.casefold() == "study" else clusters.column
    return {header: [clusters.names[k] for k in clusters.of_row]}


def command(problems: Sequence[Problem], extras: Mapping[str, Any], suffix: str) -> str:
    """Return the command that gives the same report from the saved data."""
    first = problems[0]
    labels = first.studies.labels
    chosen = first.options.chosen | {"model": [x.family.name for x in problems]} | dict(extras)
    chosen["repeats"] = "keep" if len(set(labels)) < len(labels) else None
    chosen["ensemble"] = first.options.ensemble and as_text(ensemble_of(first.options.ensemble))
    chosen["priors"] = None if _own_priors(first) else first.options.priors
    chosen["desirable"] = first.desirable
    chosen["random_effects"] = first.effects.name if first.effects.normals.is_mixed else None
    chosen["cluster"] = next(iter(cluster_column(first)), None)
    exempt = dict.fromkeys(compress(labels, first.exempt))
    chosen["exempt"] = list(exempt) if first.options.exempt else None
    if first.studies.kind == MEASURES["SMD"]:
        chosen["measure"] = "SMD"
    if first.columns or first.clusters or extras["by"]:
        # The saved sheet has other columns, which must not be taken for counts.
        roles = ("ratio", "se") if first.given._ratio else as_sheet(first.given).columns[1:]
        chosen["columns"] = {role: k for k, role in enumerate(("study", *roles), start=1)}
    flags = {name: x for name, x in chosen.items() if x is not _USUAL.get(name, False)}
    return command_line("report", f"studies.csv -o report{suffix}", flags)


def versions() -> str:
    """Return the versions that decide the numbers."""
    others = (f"{name} {version(name)}" for name in ("pymc", "pytensor", "numba", "numpy", "scipy"))
    python = platform.python_version()
    return f"Made by glmm-pb {__version__} on Python {python}, with {', '.join(others)}."
