"""Everything that a report computes."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from typing import Any

from glmm_pb.analyses.answer import Answer
from glmm_pb.analyses.companions.bound import worst_case_bound
from glmm_pb.analyses.companions.funnel import egger_test, harbord_test, peters_test, trim_and_fill
from glmm_pb.analyses.companions.heckman import heckman_sensitivity
from glmm_pb.analyses.companions.registry import registry_of
from glmm_pb.analyses.curve import Curve, shown_together
from glmm_pb.analyses.curves.subgroups import Subgroups
from glmm_pb.data.studies import scale_of
from glmm_pb.inference.absolute import absolute_effects
from glmm_pb.inference.companions.classical import pooled
from glmm_pb.inference.likelihood.tracing import trace_profile
from glmm_pb.problem.bias.priors import COCHRANE, WIDER_SLOPES, expanded, half_normal
from glmm_pb.problem.bias.ways import RULES, is_significant
from glmm_pb.problem.extras import Extras, Sampler
from glmm_pb.problem.families import is_informative
from glmm_pb.problem.options import check_threshold
from glmm_pb.problem.pose import (
    ControlRisk,
    Problem,
    control_risk_of,
    grouped_problem,
    usual_control_risk,
)
from glmm_pb.problem.registry import registered, suits_heckman
from glmm_pb.show.report.methods import COCHRANE_PRIORS, STRONGER_BIAS
from glmm_pb.show.report.pictures import Analysed, Brief
from glmm_pb.show.text.absolute import absolute_words
from glmm_pb.show.text.reported import fit_lines
from glmm_pb.support.errors import InputError

# A funnel test is not advised with fewer studies than this.
_FOR_A_FUNNEL = 10


def _funnel_tests(problem: Problem) -> dict[str, Callable[..., Any]]:
    """Return the tests of the funnel that suit the studies, the best first."""
    if is_informative(problem.studies).sum() < _FOR_A_FUNNEL:
        return {}
    by_counts = {"Harbord's test": harbord_test, "Peters' test": peters_test}
    return (by_counts if problem.scale.is_table else {}) | {"Egger's test": egger_test}


def _companions(problems: Sequence[Problem]) -> dict[str, Any]:
    """Return each companion's result, or the error that says why it does not apply."""
    studies = problems[0].studies
    level = problems[0].options.level
    counts = next((problem.family.name for problem in problems if not problem.normal.any()), None)
    calls: dict[str, Callable[..., Any]] = {
        "Copas-Heckman selection": partial(heckman_sensitivity, model=counts, level=level),
        "Worst-case bound": partial(worst_case_bound, p=problems[0].grid),
        "Trim and fill": partial(trim_and_fill, level=level),
        **_funnel_tests(problems[0]),
    }
    if counts is None and (problems[0].family.errors or not scale_of(studies).has_counts):
        # It needs a count model that holds.
        del calls["Copas-Heckman selection"]
    results = {}
    for name, call in calls.items():
        try:
            results[name] = call(studies)
        except InputError as error:
            results[name] = error
    return results


def _risk(problem: Problem, given: float | None) -> ControlRisk | None:
    return usual_control_risk(problem.given) if given is None else control_risk_of(problem, given)


def _asymmetry(problem: Problem) -> tuple[str, float] | None:
    for name, test in _funnel_tests(problem).items():
        # Studies of one size have no funnel, and the report then says that no test was run.
        with suppress(InputError):
            return name, test(problem.studies).p_value
    return None


def brief_of(curve: Curve, risk: float | None, trials: int = 0) -> Brief:
    """Return what the first pages say of one outcome, in a review with at least so many trials."""
    fit = curve.baseline
    problem = fit.problem
    rows = {"As published": fit.row}
    if (answer := curve.answer) is not None:
        rows["Allowing for bias"] = answer.headline
        if answer.unreported is not None:
            rows["Allowing for unreported results"] = answer.unreported.headline
    absolute = None
    if (control := _risk(problem, risk)) is not None:
        effects = absolute_effects(problem, list(rows.values()), control)
        absolute = absolute_words(effects).set_axis(list(rows))
    is_table = problem.scale.is_table
    return Brief(
        curve=curve,
        lines=fit_lines(fit)[1:],
        usual=pooled(problem.studies, fit.level),
        differences=pooled(problem.studies, fit.level, difference=True) if is_table else [],
        absolute=absolute,
        included=problem.given._included or trials,
        asymmetry=_asymmetry(problem),
    )


def _rules_for(problem: Problem) -> list[str]:
    """Return the rules to compare, without those that would turn on a test that means nothing."""
    # Every study of a rare disease differs significantly from a prevalence of one half.
    idle = not problem.has_null and is_significant(problem.t, 0).all()
    return [name for name, rule in RULES.items() if rule.slope or rule is problem.rule or not idle]


def _under_priors(answer: Answer | None) -> dict[str, Answer]:
    if answer is None or not answer.allows_bias:
        return {}
    problem = answer.problem
    given = dict(expanded(problem, problem.options.priors) or {})
    found = {"those used above": answer}
    if problem.scale.natural in COCHRANE and not isinstance(problem.options.priors, str):
        found[COCHRANE_PRIORS] = Answer.of(
            problem.but(priors=given | expanded(problem, "cochrane"))
        )
    if slopes := [way.slope for way in answer.mixture.ways if way.slope]:
        wider = dict.fromkeys(slopes, half_normal(WIDER_SLOPES))
        found[STRONGER_BIAS] = Answer.of(problem.but(priors=given | wider))
    return found


def analyse(problems: Sequence[Problem], extras: Extras, raised: Sequence[str]) -> Analysed:
    """Return all that the report of one outcome shows."""
    problems = [registered(problem, extras.sizes) for problem in problems]
    problem = problems[0]
    target = check_threshold(extras.threshold, problem.scale)
    curves = shown_together(list(map(Curve.of, problems)), target)
    first = curves[0].fits[0]
    # The rules are compared in one direction.
    direction = first.direction if problem.rule.sided else problem.options.direction

    def under(rule: str) -> Curve:
        curve = Curve.of(problem.but(rule=rule, direction=direction, bayes=False))
        return replace(curve.alone, asked=target)

    rules = [curves[0] if name == first.rule else under(name) for name in _rules_for(problem)]
    example = min(curves[0].fits, key=lambda fit: abs(fit.p - 0.7) + (fit.p == 1))
    companions = _companions(problems)
    filled = companions["Trim and fill"]
    risk = _risk(problem, extras.control_risk)
    by_size = extras.sizes is not None and suits_heckman(problem)
    for curve in (*curves, *rules):
        # What they warn of belongs in the report, so nothing is left until it is written.
        curve.settled()
    return Analysed(
        curves=curves,
        rules=rules,
        priors=_under_priors(curves[0].answer),
        subgroups=None
        if extras.by is None
        else Subgroups.of(grouped_problem(problem, extras.by), Sampler(seed=0)),
        brief=brief_of(curves[0], extras.control_risk),
        example=example,
        profile=trace_profile(example),
        absolute=None if risk is None else curves[0].absolute_at(risk),
        registry=registry_of(problem, extras.sizes)._show() if by_size else None,
        companions={
            name: x if isinstance(x, InputError) else x._show() for name, x in companions.items()
        },
        filled=None
        if isinstance(filled, InputError)
        else (filled.theta, filled.filled_estimates, filled.filled_se),
        warnings=raised,
        extras=asdict(extras),
    )
