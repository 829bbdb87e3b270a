"""The attribute that lets a file of draws stand alone: its studies and options, as JSON."""

import json
from collections.abc import Mapping
from typing import Any

import xarray as xr

from glmm_pb.data.grid import Ranked
from glmm_pb.data.stored import additions_record, studies_from, studies_record
from glmm_pb.problem.options import MODEL_OPTIONS, Options
from glmm_pb.problem.pose import Problem, pose
from glmm_pb.support.version import __version__

# Version 2 adds a rule and a measure. Version 3 adds moderators, exempt studies, a common effect,
# estimates that are ratios, and the risk ratio's hypergeometric model. Version 4 adds model sn, and
# categories that have an order or no finite estimate. Version 5 adds model hsn. A posterior is
# written in the lowest version that holds it,
# so that earlier releases open what they can and refuse the rest.
FORMAT_VERSION = 5
ATTRIBUTE = "glmm_pb"


def label(posterior: xr.Dataset, problem: Problem, **options: Any) -> None:
    """Record in the posterior group all that a `Posterior` needs besides its draws."""
    later = {"rule": problem.rule.name} if problem.rule.name != "probit" else {}
    later |= {"measure": "RR"} if problem.studies.kind == "risk_ratio" else {}
    latest = {name: x for name in MODEL_OPTIONS if (x := getattr(problem.options, name))}
    is_new = problem.is_linked or (problem.is_normal and problem.given._ratio)
    columns = problem.moderators.columns
    used = [cell for name, cells in problem.given._others for cell in cells if name in columns]
    newest = bool(problem.family.errors or problem.moderators.unbounded)
    newest = newest or any(isinstance(cell, Ranked) for cell in used)
    version = 4 if newest else 3 if latest or is_new else 2 if later else 1
    posterior.attrs[ATTRIBUTE] = json.dumps(
        {
            "format_version": 5 if problem.family.name == "hsn" else version,
            **later,
            **latest,
            "version": __version__,
            "studies": studies_record(problem.given),
            "studies_additions": additions_record(problem.given, columns),
            "model": problem.family.name,
            "null": problem.null if problem.has_null else None,
            "selection": problem.options.selection,
            "level": problem.options.level,
            **options,
        }
    )


def problem_of(labelled: Mapping[str, Any]) -> Problem:
    """Return the problem that `label` recorded."""
    studies = studies_from(labelled["studies"], labelled.get("studies_additions", {}))
    options = Options.among(labelled)
    # Earlier formats gave a category with no finite estimate a term like any other.
    return pose(studies, options, quiet=True, all_levels=labelled["format_version"] < 4)
