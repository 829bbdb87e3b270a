"""One checker of everything that must agree in a curve, its answer and its words."""

import re

import numpy as np

from glmm_pb.inference.search.maxima import search_of
from glmm_pb.problem.families import empirical
from glmm_pb.problem.levels import cutoff_root
from glmm_pb.problem.options import SIDES

# A limit this close to the null may fall on either side of it.
HAIR = 2e-4


def excludes(fit, value):
    """Say whether the profile interval excludes a value, or return None if that is a toss-up."""
    gap = max(fit.profile_lower - value, value - fit.profile_upper)
    return None if abs(gap) < HAIR or np.isnan(gap) else bool(gap > 0)


def kept_outside(fit):
    """Return the values outside the interval that the likelihood-ratio test keeps."""
    problem = fit.problem
    surface = search_of(problem, SIDES[fit.direction])
    estimate, se = empirical(problem.studies)
    unit = np.hypot(surface.typical_se, np.nan_to_num(fit.tau)) / len(se) ** 0.5
    steps = unit * np.array([0.1, 1.0, 3.0])
    probes = [*fit.profile_lower - steps, *fit.profile_upper + steps]
    probes += [problem.null, surface.pooled, estimate[np.argmin(se)]]
    probes = np.array([x for x in probes if abs(x) < 50 and excludes(fit, x)])
    if not len(probes):
        return probes
    heights = surface.search_at(probes, np.full(len(probes), fit.p)).values
    return probes[heights > fit.loglik - 0.5 * cutoff_root(problem, fit.p) ** 2 + 2e-3]


def of_fit(fit, probed):
    if "not_converged" in fit.flags:
        yield "not_converged"
    if np.isnan(fit.profile_lower):
        return
    if fit.theta < fit.profile_lower or fit.theta > fit.profile_upper:
        yield "the estimate is outside its interval"
    if not np.isnan(fit.p_value) and excludes(fit, fit.null) == (fit.p_value > 1 - fit.level):
        yield f"P = {fit.p_value:.3g} disagrees with the interval"
    if fit.prediction_lower > fit.profile_lower or fit.prediction_upper < fit.profile_upper:
        yield "the prediction interval is inside the confidence interval"
    if probed and len(kept := kept_outside(fit)):
        yield f"the test keeps {kept}, outside {fit.profile_lower:.3f} to {fit.profile_upper:.3f}"


def of_verdict(curve):
    verdict = curve.verdict()
    null = curve.fits[0].null
    if verdict.flags:
        yield "the verdict is flagged not_converged"
    if verdict.status == "no_threshold":
        return
    for fit in curve:
        stands = {
            "found": fit.p > (verdict.p or 0) + 1e-4,
            "none": fit.p >= verdict.lowest_p,
        }.get(verdict.status, False)
        if stands and excludes(fit, null) is False:
            yield f"the verdict is {verdict.status}, but p = {fit.p} includes the null"
        if fit.p == 1 and verdict.status == "never_significant" and excludes(fit, null):
            yield "not significant, beside an interval that excludes the null"


def of_answer(answer, null):
    if answer.flags:
        yield "the answer is inexact"
    if not answer.lower < answer.theta < answer.upper:
        yield "the answer is outside its interval"
    tail = min(answer.prob_other_side, 1 - answer.prob_other_side) - (0.5 - answer.level / 2)
    if abs(tail) > 1e-4 and (tail < 0) == (answer.lower < null < answer.upper):
        yield "the answer's chance disagrees with its interval"


def of_words(curve, text):
    top = curve.fits[0]
    problem = top.problem
    headline = str(curve.verdict()).split(" In the sensitivity analysis")[0]
    if len(text.splitlines()) > 30 or re.search(r"\b(nan|inf)\b", text):
        yield "the first screen is long, or shows a raw value"
    if problem.scale.two_arms and not problem.null and excludes(top, 0) is not None:
        side = "fewer events" if top.profile_upper < 0 else "more events"
        if (side if excludes(top, 0) else "no clear difference") not in headline:
            yield "the headline disagrees with the interval"
    limits = re.search(r"\(95% CI (.*?)( per \S+)?\)", headline)
    if limits and f"({limits[1]})" not in re.search("as published .*", text)[0]:
        yield "the table's first row disagrees with the headline"
    chance = re.search(r"The probability of (more|fewer) events", text)
    if chance and (chance[1] == "more") != (curve.adjusted().theta > problem.null):
        yield "the probability is that of the side which the estimate is not on"
    if problem.tau_is_unknown and any(problem.ends) and "common-effect" not in text:
        yield "tau cannot be estimated, and the first screen does not say so"
    if not problem.rule.slope and top.level != 0.95 and "at the 5% level" not in text:
        yield "the step rule's own level is not stated"
    for fit in curve:
        if "omega_at_zero" in fit.flags and "on the edge" not in repr(fit).splitlines()[0]:
            yield "an estimate on the edge is not called that"
    said = re.search(r"the more strongly they showed (more|fewer) events", text)
    if said and not problem.moderators and "on one side or the other" not in text:
        thetas = curve.adjusted().table.set_index("p")["theta"]
        shift = thetas[0.5] - thetas[1]
        falls = (said[1] == "more") != ("Unusually, more unpublished studies would" in text)
        if abs(shift) > 0.01 and (shift < 0) != falls:
            yield f"{said[1]} events are said to be favoured, but the estimate moves by {shift:.3f}"


def contradictions(curve, probed=(1, 0.5, 0.1)):
    """Return what disagrees in a curve from p = 1 through 0.5. At `probed` it searches too."""
    found = [f"p = {x.p}: {fault}" for x in curve for fault in of_fit(x, x.p in probed)]
    found += [*of_verdict(curve), *of_words(curve, repr(curve))]
    return found + list(of_answer(curve.adjusted(), curve.fits[0].null))
