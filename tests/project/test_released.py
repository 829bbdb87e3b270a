"""What has been released may grow, but nothing in it may go or change its meaning.

To pin a release:
`python -m tests.project.test_released > tests/reference/released/COMMIT.json`
"""

import argparse
import contextlib
import functools
import inspect
import io
import json
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

import glmm_pb as pb
from glmm_pb.cli import main
from glmm_pb.cli.parser import build_parser
from glmm_pb.problem.options import Options
from tests.helpers import REFERENCE, load

DATA = ["--example", "catheters"]
RUNS = {
    "sensitivity": [*DATA, "--p", "0.7", "--absolute", "--sizes", "20", "300"],
    "screen": [str(REFERENCE / "sheets" / "many_outcomes.csv"), "--by", "outcome"],
    "leave-one-out": [str(REFERENCE / "data" / "tau_zero.csv"), "--workers", "1"],
    "sample": [*DATA, "--draws", "10", "--tune", "10", "--chains", "1", "--seed", "1"],
    "simulate": [
        "--experiment",
        "3",
        "--tau",
        "0.3",
        "--studies",
        "15",
        "--replicates",
        "1",
        "--workers",
        "1",
    ],
    "read": DATA,
    "classical": DATA,
    "adjust": [*DATA, "--p", "0.7", "--absolute"],
    "subgroups": [str(REFERENCE / "data" / "moderated.csv"), "--by", "dose", "--p", "1"],
}


def meaning(parameter):
    """Return what a default does: the value that an analysis keeps, if it is given just that."""
    if parameter.default is parameter.empty:
        return "required"
    value = parameter.default
    if parameter.name in Options.declared() and parameter.name != "p" and value is not None:
        value = getattr(Options(**{parameter.name: value}), parameter.name)
    return repr(value)


def parameters(function):
    return [
        [p.name, p.kind.name, meaning(p)]
        for p in inspect.signature(function).parameters.values()
        if p.name != "self" and p.name[0] != "_"
    ]


@functools.cache
def results():
    studies = pb.load_example("catheters")
    curve, design = pb.sensitivity(studies, p=0.7), pb.Design.experiment("3")[0]
    posteriors = pb.sample(studies, p=[1], draws=10, tune=10, chains=1, seed=1)
    with ThreadPoolExecutor(1) as pool:
        simulation = pb.simulate(design, replicates=1, executor=pool)
    found = [studies, curve, curve.fits[0], curve.tipping_point(), design, simulation, posteriors]
    found += [*posteriors, pb.compare(curve), pb.simulate_studies(design, seed=1)]
    found += [pb.heckman_sensitivity(studies, p_min=0.5), pb.worst_case_bound(studies)]
    found += [pb.egger_test(studies), pb.trim_and_fill(studies)]
    found += [pb.harbord_test(studies), pb.peters_test(studies)]
    found += [pb.registry_fit(studies, sizes=[20, 300]), pb.leave_one_out(studies.table.head(3))]
    found += [pb.screen(studies.table.assign(outcome="infection"), by="outcome")]
    found += [curve.adjusted(), pb.subgroups(load("moderated"), by="dose", p=1)]
    found += [curve.adjusted().check(), pb.adjust(studies, sizes=[20, 300]).unreported]
    found += [pb.classical(studies)]
    return {type(result).__name__: result for result in found}


def attributes(result):
    return [name for name in dir(result) if name[0] != "_" or name in ("__iter__", "__len__")]


def signatures():
    things = {name: getattr(pb, name) for name in pb.__all__}
    things |= {f"ways.{name}": getattr(pb.ways, name).__init__ for name in pb.ways.__all__}
    things |= {f"ops.{name}": getattr(pb.ops, name) for name in pb.ops.__all__}
    found = {k: x for k, x in things.items() if inspect.isfunction(x) or x is pb.Design}
    for kind, result in results().items():
        members = {f"{kind}.{name}": getattr(result, name) for name in attributes(result)}
        found |= {name: x for name, x in members.items() if inspect.ismethod(x)}
    return {name: parameters(function) for name, function in found.items()}


def flags():
    (commands,) = (x for x in build_parser()._actions if isinstance(x, argparse._SubParsersAction))
    return [
        f"{command} {flag} takes {action.nargs} {choice}".strip()
        for command, parser in commands.choices.items()
        for action in parser._actions
        for flag in action.option_strings or [action.dest]
        for choice in action.choices or [""]
    ]


@functools.cache
def printed(command, form):
    out = io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(io.StringIO()):
        assert main([command, *RUNS[command], "--format", form]) == 0
    return out.getvalue()


def paths(value, start):
    yield start
    if isinstance(value, dict):
        for key, item in value.items():
            yield from paths(item, f"{start}.{key}")
    elif isinstance(value, list) and value:
        yield from paths(value[0], start)


def columns():
    found = {k: list(x.table) for k, x in results().items() if hasattr(x, "table")}
    found["Simulation.replicates"] = list(results()["Simulation"].replicates)
    found["Curve.absolute"] = list(results()["Curve"].absolute())
    found["Answer.absolute"] = list(results()["Answer"].absolute())
    for name in ("ways", "study_effects", "coefficients"):
        found[f"Answer.{name}"] = list(getattr(results()["Answer"], name))
    found["Subgroups.test"] = list(results()["Subgroups"].test)
    found["Fit.coefficients"] = list(results()["Fit"].coefficients)
    return found | {f"{x} csv": printed(x, "csv").splitlines()[0].split(",") for x in RUNS}


def names():
    inside = (f"{x}.{name}" for x in ("ops", "ways") for name in getattr(pb, x).__all__)
    return [*pb.__all__, *inside]


def defaults():
    """Return the numbers that each analysis gives when it is told nothing but its data."""
    tables = {k: x.table for k, x in results().items() if hasattr(x, "table")}
    # These are drawn at random, or hold no result.
    drawn = ("Simulation", "Posterior", "PosteriorCurve", "Check", "Studies")
    tables = {k: x for k, x in tables.items() if k not in drawn}
    tables["Answer"] = pb.adjust(pb.load_example("catheters"), p=0.7).table
    tables["Curve.absolute"] = results()["Curve"].absolute()
    tables["Screen"] = tables["Screen"].loc[:, :"tipping_unpublished"]
    return {k: x.select_dtypes("float").iloc[0].dropna().to_dict() for k, x in tables.items()}


SETS = {
    "names": names,
    "attributes": lambda: [f"{k}.{name}" for k, x in results().items() for name in attributes(x)],
    "flags": flags,
    "json": lambda: [
        path for x in RUNS if x != "read" for path in paths(json.loads(printed(x, "json")), x)
    ],
}
# Events were once taken to be bad unless they were said to be good. False still says so.
CORRECTED = {("desirable", "False"): "None"}
pytestmark = pytest.mark.filterwarnings("ignore:Do not trust the run")


@pytest.fixture(scope="module", params=["f9478a9", "6537452", "f1200c8", "01778f3"])
def released(request):
    return json.loads((REFERENCE / "released" / f"{request.param}.json").read_text("utf-8"))


@pytest.mark.parametrize("what", SETS)
def test_nothing_is_removed(released, what):
    assert set(released[what]) - set(SETS[what]()) == set()


def test_new_columns_go_last(released):
    now = columns()
    assert {k: now[k][: len(old)] for k, old in released["columns"].items()} == released["columns"]


def test_a_released_call_still_binds_with_the_same_defaults(released):
    now = signatures()
    for name, pinned in released["signatures"].items():
        old = [[*p[:2], CORRECTED.get((p[0], p[2]), p[2])] for p in pinned]
        assert [p for p in old if p not in now[name]] == [], name
        positional = [p for p in old if p[1] not in ("KEYWORD_ONLY", "VAR_KEYWORD")]
        assert now[name][: len(positional)] == positional, name
        assert [p for p in now[name] if p not in old and p[2] == "required"] == [], name


def test_the_defaults_give_the_released_numbers():
    pinned = json.loads((REFERENCE / "released" / "01778f3.json").read_text("utf-8"))["defaults"]
    now = defaults()
    for name, old in pinned.items():
        assert {k: now[name][k] for k in old} == pytest.approx(old, rel=2e-3, abs=2e-3), name


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    surface = {what: sorted(set(find())) for what, find in SETS.items()}
    surface |= {"columns": columns(), "signatures": signatures(), "defaults": defaults()}
    lines = (f"{json.dumps(what)}: {json.dumps(found)}" for what, found in surface.items())
    print("{\n" + ",\n".join(lines) + "\n}")
