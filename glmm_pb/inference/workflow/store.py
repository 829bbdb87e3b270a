"""An answer's file: ArviZ's groups, with its studies, options and results as JSON.

It holds data alone. A user's own function or prior is kept by its name or its description.
"""

import json
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from glmm_pb.data.stored import additions_record, studies_from, studies_record
from glmm_pb.inference.workflow.effects import Spread
from glmm_pb.inference.workflow.workflow import USUAL_DRAWS, Groups, Workflow
from glmm_pb.problem.bias.ensembles import ENSEMBLES, Mixture
from glmm_pb.problem.bias.priors import Prior, in_words
from glmm_pb.problem.bias.ways import NoBias, Probit, Selection, SmallStudy, Step, TwoSided, Way
from glmm_pb.problem.bias.withholding import Withholding
from glmm_pb.problem.options import GRID, Options
from glmm_pb.problem.pose import pose
from glmm_pb.problem.records import Averaged, Credible, Sampled, Weighed
from glmm_pb.support.errors import InputError
from glmm_pb.support.version import __version__

FORMAT_VERSION = 2
ATTRIBUTE = "glmm_pb_answer"
_CLASSES = {kind.__name__: kind for kind in (NoBias, Probit, Step, TwoSided, SmallStudy)}
_FACTS = ("name", "title", "story", "sided", "slope")


class Absent(Way):
    """A user's own way, of which a file kept only the description."""

    def __repr__(self) -> str:
        return f"Absent(name={self.name!r})"

    def __init__(self, **facts: Any) -> None:
        vars(self).update({name: facts[name] for name in _FACTS})


class _AbsentSelection(Absent, Selection):
    pass


def _way_record(way: Way) -> dict[str, Any]:
    if type(way) in _CLASSES.values():
        return {"class": type(way).__name__, **asdict(way)}  # type: ignore[call-overload]
    return {"selects": isinstance(way, Selection), **{x: getattr(way, x) for x in _FACTS}}


def _way_from(record: dict[str, Any]) -> Way:
    if "class" in record:
        return _CLASSES[record.pop("class")](**record)
    return (_AbsentSelection if record["selects"] else Absent)(**record)


def _priors_record(priors: Any) -> Any:
    if priors is None or isinstance(priors, str):
        return priors
    return {name: x if isinstance(x, Prior) else in_words(x) for name, x in priors.items()}


def _numbers(record: Averaged) -> dict[str, Any]:
    apart = "mixture", "pieces", "sampled", "unreported"
    return {name: value for name, value in vars(record).items() if name not in apart}


def _typed(record: dict[str, Any]) -> dict[str, Any]:
    """Return what `_numbers` gave, from its JSON."""
    record |= {x: record[x] and Credible(*record[x]) for x in ("headline", "unbiased", "flat")}
    record["rows"] = [Credible(*row) for row in record["rows"]]
    for name in ("ways", "stories"):
        record[name] = [Weighed(*x)._replace(estimate=Credible(*x[-1])) for x in record[name]]
    return record


def as_groups(workflow: Workflow) -> Groups:
    """Return all that the file holds."""
    record = workflow.tabled
    problem = record.problem
    ensemble = record.mixture.ensemble
    options = problem.options.chosen | {
        "p": None if problem.options.p == GRID else problem.options.p,
        "model": problem.family.name,
        "desirable": problem.desirable,
        "ensemble": ensemble.name,
        "priors": _priors_record(problem.options.priors),
    }
    sampled = record.sampled
    silent = record.unreported
    facts = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "studies": studies_record(problem.given),
        "studies_additions": additions_record(problem.given, problem.moderators.columns),
        "options": options,
        "ensemble": [[_way_record(way), weight] for way, weight in record.mixture.ways.items()],
        "lower_side": record.mixture.lower_side,
        "record": _numbers(record),
        "unreported": silent and [silent.mixture.lower_side, _numbers(silent)],
        "sampled": sampled and [sampled.seed, sampled.diagnostics, sampled.problems],
        "spread": workflow.spread,
        "own_effects": workflow.own_effects.tolist(),
        "effect_bayes_factor": workflow.effect_bayes_factor,
    }
    groups = dict(workflow.kept or workflow.groups(USUAL_DRAWS, 0))
    groups["posterior"] = groups["posterior"].assign_attrs({ATTRIBUTE: json.dumps(facts)})
    return groups


def _mixture_from(facts: dict[str, Any]) -> Mixture:
    options = facts["options"]
    if options["unpublished"] is None:
        options["p"] = options["p"] or GRID
    if isinstance(priors := options["priors"], dict):
        options["priors"] = {
            k: x if isinstance(x, str) else Prior(*x).checked() for k, x in priors.items()
        }
    ways = {_way_from(way): weight for way, weight in facts["ensemble"]}
    name = options["ensemble"]
    ensemble = ENSEMBLES.get(name) or replace(ENSEMBLES["default"], name=name, ways=ways)
    options["ensemble"] = name if name in ENSEMBLES else ways
    studies = studies_from(facts["studies"], facts["studies_additions"])
    problem = pose(studies, Options.among(options), quiet=True)
    return Mixture(problem, ensemble, tuple(facts["lower_side"]))


def require_whole(mixture: Mixture, caller: str) -> None:
    """Refuse a mixture of which a file kept only the description."""
    lost = [f"the function of {way.name}" for way in mixture.ways if isinstance(way, Absent)]
    lost += [f"the prior of {name}" for name, x in mixture.priors.items() if isinstance(x, str)]
    if lost:
        raise InputError(
            f"{caller} needs {lost[0]}, which no file keeps. Run adjust with it again."
        )


def from_groups(groups: Groups, source: str) -> Workflow:
    """Return the answer that `as_groups` wrote."""
    if "posterior" not in groups or ATTRIBUTE not in groups["posterior"].attrs:
        raise InputError(f"{source} holds no glmm-pb answer. Try load_posterior.")
    try:
        facts = json.loads(groups["posterior"].attrs.pop(ATTRIBUTE))
        if facts["format_version"] <= FORMAT_VERSION:
            return _workflow_from(facts, groups)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"The answer in {source} is damaged ({error}).") from error
    raise InputError(f"{source} was written by a later glmm-pb. Upgrade to read it.")


def _workflow_from(facts: dict[str, Any], groups: Groups) -> Workflow:
    record = _typed(facts["record"])
    mixture = _mixture_from(facts)
    # Format 1 kept no unreported trials.
    if silent := facts.get("unreported"):
        sides, numbers = silent
        model = Withholding.of(replace(mixture, lower_side=tuple(sides)))
        record["unreported"] = Averaged(mixture=model, **_typed(numbers))
    if facts["sampled"]:
        seed, diagnostics, problems = facts["sampled"]
        theta = groups["posterior"]["theta"].values.ravel()
        coefficients = groups["posterior"]["coefficients"].values.reshape(len(theta), -1)
        record["sampled"] = Sampled(seed, diagnostics, tuple(problems), theta, coefficients)
    workflow = Workflow(Averaged(mixture=mixture, **record))
    workflow.kept = groups
    workflow.spread = Spread(*facts["spread"])
    workflow.own_effects = np.array(facts["own_effects"])
    workflow.effect_bayes_factor = facts["effect_bayes_factor"]
    return workflow
