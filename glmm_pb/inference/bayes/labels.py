"""The attribute that lets a file of draws stand alone: its studies and options, as JSON."""

import json
from collections.abc import Mapping
from typing import Any

import xarray as xr

from glmm_pb.data.stored import additions_record, studies_from, studies_record
from glmm_pb.problem.options import Options
from glmm_pb.problem.pose import Problem, pose
from glmm_pb.support.version import __version__

# Version 2 adds a rule and a measure. A posterior that needs neither is still written as version 1,
# so that earlier releases open what they can read, and refuse what they would misread.
FORMAT_VERSION = 2
ATTRIBUTE = "glmm_pb"


def label(posterior: xr.Dataset, problem: Problem, **options: Any) -> None:
    """Record in the posterior group all that a `Posterior` needs besides its draws."""
    later = {"rule": problem.rule.name} if problem.rule.name != "probit" else {}
    later |= {"measure": "RR"} if problem.studies.kind == "risk_ratio" else {}
    posterior.attrs[ATTRIBUTE] = json.dumps(
        {
            "format_version": FORMAT_VERSION if later else 1,
            **later,
            "version": __version__,
            "studies": studies_record(problem.given),
            "studies_additions": additions_record(problem.given),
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
    return pose(studies, Options.among(labelled), quiet=True)
