"""The commands that answer the reviewer's question: `sensitivity`, `adjust` and `subgroups`."""

from argparse import Namespace
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import Any

from glmm_pb.cli.inputs import aside, formatted, options_of, printed, recorded, studies_of
from glmm_pb.problem.bias.ensembles import mixture_of
from glmm_pb.problem.extras import Extras, Sampler
from glmm_pb.problem.options import check_threshold
from glmm_pb.problem.pose import (
    ControlRisk,
    Problem,
    control_risk_of,
    grouped_problem,
    pose,
    pose_each,
    refuse_for_averaging,
)
from glmm_pb.problem.registry import registered, suits_heckman
from glmm_pb.show.blocks import Table
from glmm_pb.show.exports import answer_record, as_csv, as_json, data_record, tipping_record
from glmm_pb.show.text import sentences
from glmm_pb.show.text.absolute import absolute_table
from glmm_pb.show.text.answer import leading_blocks
from glmm_pb.show.text.details.fit_tables import assumptions
from glmm_pb.show.text.first_screen import first_screen, opening
from glmm_pb.show.text.verdict import paragraph
from glmm_pb.studies.studies import describe
from glmm_pb.support.files import check_writable


def _risk(args: Namespace, problem: Problem) -> ControlRisk | None:
    asked = args.absolute or args.control_risk is not None
    return control_risk_of(problem, args.control_risk) if asked else None


def _context(curves: Sequence[Any], risk: ControlRisk | None) -> dict[str, Any]:
    """Return what the JSON of `sensitivity` holds beside its table."""
    first = curves[0]
    adjusted = None
    if not first.problem.moderators:
        answer = first.adjusted()
        effects = None if risk is None else answer.absolute_at(risk).to_dict("records")
        adjusted = answer_record(answer) | {"absolute": effects}
    return {
        "tipping_points": [
            tipping_record(curve, point) for curve in curves for point in curve.tipping_points
        ],
        "verdicts": [tipping_record(curve, curve.alone.worded_verdict) for curve in curves],
        "absolute": None if risk is None else first.alone.absolute_at(risk).to_dict("records"),
        "adjusted": adjusted,
        "coefficients": first.baseline.coefficients.to_dict("records"),
    }


def sensitivity(args: Namespace, warnings: Sequence[str]) -> Iterator[str]:
    """Give the answer as soon as it exists, and then each model's fits along the grid."""
    problems = pose_each(studies_of(args), vars(args))
    problem = problems[0]
    extras = Extras.among(vars(args)).checked_for(problem)
    target = check_threshold(extras.threshold, problem.scale)
    risk = _risk(args, problem)
    mixture_of(problem)
    problems = [registered(each, extras.sizes) for each in problems]

    from glmm_pb.analyses.answer import Answer
    from glmm_pb.analyses.curve import Curve, details_of, shown_together
    from glmm_pb.analyses.fit import table_of

    plain = args.format == "table" and args.profile and not args.details
    early = Answer.of(problems[0]) if plain and not (problems[1:] or problem.moderators) else None
    head = [] if early is None else opening(early.baseline, early)
    if head:
        yield printed(*head) + "\n"
    from glmm_pb.analyses.heckman import registry_of

    curves = shown_together([Curve.of(each, early) for each in problems], target)
    registry = (
        registry_of(problem, extras.sizes) if extras.sizes and suits_heckman(problem) else None
    )
    table = table_of(fit for curve in curves for fit in curve)
    notes = assumptions([curve.fits for curve in curves])
    notes += sentences.flag_lines(" ".join(table["flags"]).split(), args.profile)
    if args.format == "json":
        context = {
            "data": data_record(problem.given),
            "options": recorded(problem) | asdict(extras),
            "notes": notes,
            **_context(curves, risk),
            "registry": None if registry is None else registry.table.to_dict("records")[0],
        }
        yield as_json("sensitivity", table, warnings, **context)
        return
    is_brief = not args.details and args.format == "table"
    more: list[Table | list[str]] = []
    if risk is not None:
        effects = (curves[0] if is_brief else curves[0].alone).absolute_at(risk)
        more.append(absolute_table(effects, problem.options.level))
    more += registry._show().blocks[:1] if registry else []
    asked = [paragraph(curve.alone) for curve in curves if target is not None]
    if is_brief:
        yield printed(*first_screen(curves).blocks[len(head) :], *more)
    elif args.format == "csv":
        aside(describe(problem.studies) + notes, *asked, *more)
        yield as_csv(table)
    else:
        yield printed(*details_of(curves).blocks, *asked, *more)


def adjust(args: Namespace, warnings: Sequence[str]) -> str:
    """Give the adjusted estimate."""
    options = options_of(args)
    refuse_for_averaging(options)
    problem = pose(studies_of(args), options)
    risk = _risk(args, problem)
    sampler = Sampler.among(vars(args))
    mixture_of(problem)
    path = args.output and check_writable(args.output, source=args.file)
    from glmm_pb.analyses.adjust import adjusted

    answer = adjusted(problem, sampler, args.sizes)
    if path:
        answer.save(path)
        aside([f"Saved {path}"])
    effects = None if risk is None else answer.absolute_at(risk)
    more = [] if effects is None else [absolute_table(effects[effects["p"] != 1], options.level)]
    if args.format == "table" and args.details:
        return printed(*answer._details().blocks, *answer.check()._show().blocks, *more)
    if args.format == "table":
        return printed(*answer._show().blocks, *more)
    if args.format == "csv":
        aside(describe(problem.studies), *leading_blocks(answer, answer.baseline), *more)
        # The headline is the same on every row, in columns that come last.
        headline = {f"adjusted_{name}": x for name, x in answer.numbers.items()}
        return as_csv(answer.table.assign(**headline, bayes_factor=answer.bayes_factor))
    later = {
        "absolute": None if effects is None else effects.to_dict("records"),
        **answer.spread._asdict(),
        "effect_bayes_factor": answer.effect_bayes_factor,
        "coefficients": answer.terms,
    }
    context = {
        "data": data_record(problem.given),
        "options": recorded(problem) | (sampler.deciding if problem.moderators else {}),
        "adjusted": answer_record(answer) | later,
    }
    return formatted(args, answer, warnings, **context)


def subgroups(args: Namespace, warnings: Sequence[str]) -> str:
    """Give each subgroup's effect."""
    problem = grouped_problem(pose(studies_of(args), options_of(args)), args.by)
    from glmm_pb.analyses.subgroups import Subgroups

    if args.format == "csv":
        aside(describe(problem.studies))
    options = recorded(problem) | {"by": problem.options.grouped_by}
    result = Subgroups.of(problem, Sampler.among(vars(args)) if args.adjust else None)
    adjusted = result.adjusted.to_dict("records") if args.adjust and args.format == "json" else None
    context = {"data": data_record(problem.given), "options": options, "adjusted": adjusted}
    return formatted(args, result, warnings, **context)
