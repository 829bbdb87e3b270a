"""Files of draws: ArviZ's groups, with their studies, options and results as JSON.

They hold data alone. A user's own function or prior is kept by its name or its description.
"""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from typing import Any, NamedTuple, TypeVar

from glmm_pb.inference.draws.groups import Groups
from glmm_pb.problem.bias.ensembles import ENSEMBLES, Mixture
from glmm_pb.problem.bias.priors import Prior, in_words
from glmm_pb.problem.bias.ways import (
    NoBias,
    NonNormal,
    Probit,
    Selection,
    SmallStudy,
    Step,
    TwoSided,
    Way,
)
from glmm_pb.problem.effects import effects_record
from glmm_pb.problem.options import GRID, Options
from glmm_pb.problem.pose import Problem, pose
from glmm_pb.studies.stored import additions_record, studies_from, studies_record
from glmm_pb.studies.studies import Ranked
from glmm_pb.support.errors import InputError
from glmm_pb.support.files import PathLike, read_netcdf, write_netcdf
from glmm_pb.support.version import __version__

_CLASSES = {kind.__name__: kind for kind in (NoBias, NonNormal, Probit, Step, TwoSided, SmallStudy)}
_FACTS = ("name", "title", "sided", "slope")
# What version 0.4 and those before it called each account of the studies.
_ACCOUNTS = {
    "nothing is amiss": NoBias.account,
    "studies are missing": Selection.account,
    "small studies exaggerate": SmallStudy.account,
}
_Result = TypeVar("_Result")


class FileKind(NamedTuple):
    """A kind of file: the attribute that holds its JSON, its newest format, and other readers."""

    noun: str
    attribute: str
    version: int
    others: str


# docs/api.md says what each version adds.
POSTERIOR = FileKind("posterior", "glmm_pb", 5, "load_answer, or arviz.from_netcdf")
ANSWER = FileKind("answer", "glmm_pb_answer", 3, "load_posterior")


def account_of(stored: str) -> str:
    """Return today's name for an account that a file holds."""
    return _ACCOUNTS.get(stored, stored)


def read(
    path: PathLike, kind: FileKind, build: Callable[[Groups, dict[str, Any]], _Result]
) -> _Result:
    """Return what `build` makes of a file's groups and its JSON."""
    groups = read_netcdf(path)
    if "posterior" not in groups or kind.attribute not in groups["posterior"].attrs:
        raise InputError(f"{path} holds no glmm-pb {kind.noun}. Try {kind.others}.")
    try:
        facts = json.loads(groups["posterior"].attrs[kind.attribute])
        if facts["format_version"] <= kind.version:
            return build(groups, facts)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"The {kind.noun} in {path} is damaged ({error}).") from error
    raise InputError(f"{path} was written by a later glmm-pb. Upgrade to read it.")


def _attribute(kind: FileKind, version: int, problem: Problem, **facts: Any) -> dict[str, str]:
    shared = {
        "format_version": version,
        "version": __version__,
        "studies": studies_record(problem.given),
        "studies_additions": additions_record(problem.given, problem.columns),
        "correlation_used": problem.correlation,
    }
    return {kind.attribute: json.dumps(shared | facts)}


def _posed(facts: Mapping[str, Any], options: Options, *, all_levels: bool = False) -> Problem:
    studies = studies_from(facts["studies"], facts.get("studies_additions", {}))
    known = facts.get("correlation_used", math.nan)
    return pose(studies, options, quiet=True, all_levels=all_levels, correlation=known)


def posterior_attribute(problem: Problem, **options: Any) -> dict[str, str]:
    """Return all that a `Posterior` needs besides its draws.

    It has the lowest version that holds it, so that earlier releases open what they can and refuse
    the rest.
    """
    rule: dict[str, Any] = {"rule": problem.rule.name} if problem.rule.name != "probit" else {}
    rule |= {"measure": "RR"} if problem.studies.kind == "risk_ratio" else {}
    is_stated = problem.options.measure and problem.given.kind == "estimate"
    rule |= {"measure": problem.options.measure} if is_stated else {}
    model = problem.options.changed()
    if "random_effects" in model:
        model["random_effects"] = effects_record(model["random_effects"])
    columns = problem.moderators.columns
    used = [cell for name, cells in problem.given._others for cell in cells if name in columns]
    is_ranked = any(isinstance(cell, Ranked) for cell in used)
    needs = {
        1: True,
        2: rule,
        3: model or problem.is_linked or (problem.is_normal and problem.given._ratio),
        4: problem.family.errors or problem.moderators.unbounded or is_ranked,
        5: problem.family.name == "hsn"
        or is_stated
        or model.keys() & {"random_effects", "cluster"},
    }
    return _attribute(
        POSTERIOR,
        max(version for version, needed in needs.items() if needed),
        problem,
        **rule,
        **model,
        model=problem.family.name,
        null=problem.null if problem.has_null else None,
        selection=problem.options.selection,
        level=problem.options.level,
        **options,
    )


def problem_from(facts: Mapping[str, Any]) -> Problem:
    """Return the problem that `posterior_attribute` recorded."""
    # Earlier formats gave a category with no finite estimate a term like any other.
    all_levels = facts["format_version"] < 4
    return _posed(facts, Options.among(facts), all_levels=all_levels)


class Absent(Way):
    """A user's own way, of which a file kept only the description."""

    def __repr__(self) -> str:
        return f"Absent(name={self.name!r})"

    def __init__(self, **facts: Any) -> None:
        vars(self).update(
            {name: facts[name] for name in _FACTS}, account=account_of(facts["story"])
        )


class _AbsentSelection(Absent, Selection):
    pass


def _way_record(way: Way) -> dict[str, Any]:
    if type(way) in _CLASSES.values():
        return {"class": type(way).__name__, **asdict(way)}  # type: ignore[call-overload]
    return {
        "selects": isinstance(way, Selection),
        "story": way.account,
        **{x: getattr(way, x) for x in _FACTS},
    }


def _way_from(record: dict[str, Any]) -> Way:
    if "class" in record:
        return _CLASSES[record.pop("class")](**record)
    return (_AbsentSelection if record["selects"] else Absent)(**record)


def _priors_record(priors: Any) -> Any:
    if priors is None or isinstance(priors, str):
        return priors
    return {name: x if isinstance(x, Prior) else in_words(x) for name, x in priors.items()}


def write_answer(
    groups: Groups, mixture: Mixture, results: Mapping[str, Any], path: PathLike
) -> None:
    """Write an answer's groups, with its mixture and its results."""
    problem = mixture.problem
    options = problem.options.chosen | {
        "p": None if problem.options.p == GRID else problem.options.p,
        "model": problem.family.name,
        "desirable": problem.desirable,
        "random_effects": effects_record(problem.options.random_effects),
        "ensemble": mixture.ensemble.name,
        "priors": _priors_record(problem.options.priors),
    }
    attribute = _attribute(
        ANSWER,
        ANSWER.version,
        problem,
        options=options,
        ensemble=[[_way_record(way), weight] for way, weight in mixture.ways.items()],
        lower_side=mixture.lower_side,
        **results,
    )
    write_netcdf(groups | {"posterior": groups["posterior"].assign_attrs(attribute)}, path)


def mixture_from(facts: dict[str, Any]) -> Mixture:
    """Return the mixture that `write_answer` recorded."""
    options = facts["options"]
    if options["unpublished"] is None:
        options["p"] = options["p"] or GRID
    if isinstance(priors := options["priors"], dict):
        options["priors"] = {
            k: x if isinstance(x, str) else Prior(*x).checked() for k, x in priors.items()
        }
    ways = {_way_from(way): weight for way, weight in facts["ensemble"]}
    name = options["ensemble"]
    if name == "default" and facts["format_version"] < 3:
        name = "normal"
    ensemble = ENSEMBLES.get(name) or replace(ENSEMBLES["default"], name=name, ways=ways)
    options["ensemble"] = name if name in ENSEMBLES else ways
    problem = _posed(facts, Options.among(options))
    return Mixture(problem, ensemble, tuple(facts["lower_side"]))


def require_whole(mixture: Mixture, caller: str) -> None:
    """Refuse a mixture of which a file kept only the description."""
    lost = [f"the function of {way.name}" for way in mixture.ways if isinstance(way, Absent)]
    lost += [f"the prior of {name}" for name, x in mixture.priors.items() if isinstance(x, str)]
    if lost:
        raise InputError(
            f"{caller} needs {lost[0]}, which no file keeps. Run adjust with it again."
        )
