"""`report`: the whole analysis as one self-contained page."""

import base64
import io
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
from matplotlib import rc_context
from matplotlib.figure import Figure

from glmm_pb.analyses.bound import worst_case_bound
from glmm_pb.analyses.funnel import egger_test, trim_and_fill
from glmm_pb.analyses.heckman import heckman_sensitivity
from glmm_pb.analyses.plots import (
    plot_forest,
    plot_funnel,
    plot_profile,
    plot_selection,
    plot_sensitivity,
)
from glmm_pb.analyses.results import Curve, Fit, curve_of
from glmm_pb.data.read import Source
from glmm_pb.problem.options import GRID
from glmm_pb.problem.pose import cautions, pose_each
from glmm_pb.problem.records import Sweep
from glmm_pb.show import fit_tables, report_text, sentences
from glmm_pb.show.blocks import Summary
from glmm_pb.show.exports import as_csv
from glmm_pb.show.study_plots import forest_height
from glmm_pb.support.errors import InputError, recorded_warnings
from glmm_pb.support.files import PathLike, check_writable, replacing


def _image(draw: Callable[..., Any], height: float = 4.8) -> str:
    figure, buffer = Figure(figsize=(7.2, height), layout="constrained"), io.BytesIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "glmm-pb"}), warnings.catch_warnings():
        # The browser sets the text in its own fonts, so ours need not cover it.
        warnings.filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support \w+")
        draw(ax=figure.subplots())
        figure.savefig(buffer, format="svg", metadata={"Date": None})
    return base64.b64encode(buffer.getvalue()).decode()


def _figures(curves: Sequence[Curve], unadjusted: Fit, filled: Any) -> dict[str, tuple[str, str]]:
    studies, problem = unadjusted.studies, unadjusted._problem
    example = min(curves[0], key=lambda fit: abs(fit.p - 0.7) + (fit.p == 1))
    pooled = [unadjusted, *[example] * (example.p < 1)]
    null = problem.null if problem.has_null else None
    at = f"model {example.model} at p = {example.p:g}"
    figures = {
        "sensitivity": (
            _image(partial(plot_sensitivity, *curves), 5.2),
            "The pooled estimate as fewer studies are assumed to have been published.",
        ),
        "profile": (_image(partial(plot_profile, example)), f"The profile likelihood of {at}."),
        "forest": (
            _image(partial(plot_forest, studies, *pooled), forest_height(len(studies) + 2)),
            "Each study's own estimate, and the pooled fits.",
        ),
        "funnel": (
            _image(partial(plot_funnel, studies, filled=filled, null=null)),
            "The funnel plot, with any studies that trim and fill adds.",
        ),
    }
    if example.p < 1 and example.tau >= 0:
        image = _image(partial(plot_selection, example))
        figures["selection"] = image, f"The selection function of {at}."
    return figures


def _companions(curves: Sequence[Curve]) -> dict[str, Any]:
    """Return each companion's result, or the error that says why it does not apply."""
    firsts = [curve.fits[0] for curve in curves]
    studies, level = firsts[0].studies, firsts[0].level
    counts = next((fit.model for fit in firsts if not fit._problem.is_normal), None)
    calls: list[Callable[..., Any]] = [
        partial(heckman_sensitivity, model=counts, level=level),
        partial(worst_case_bound, p=[fit.p for fit in curves[0]]),
        partial(trim_and_fill, level=level),
        egger_test,
    ]
    results = {}
    for name, call in zip(report_text.COMPANIONS, calls, strict=True):
        try:
            results[name] = call(studies)
        except InputError as error:
            results[name] = error
    return results


def _doubts(curves: Sequence[Sweep], raised: Sequence[str]) -> list[str]:
    studies = curves[0].fits[0].studies
    lines = [f"Left out: {reason}." for reason in studies.left_out]
    lines += [note for note in studies.notes if note.startswith("Check")]
    lines += [caution for curve in curves for caution in cautions(curve.fits[0]._problem)]
    flags = [flag for curve in curves for fit in curve.fits for flag in fit.flags]
    lines += sentences.flag_lines(flags, curves[0].has_profile)
    return list(dict.fromkeys([*lines, *raised]))


def report(
    studies: Source,
    output: PathLike,
    *,
    p: float | Iterable[float] = GRID,
    model: str | Sequence[str] | None = None,
    direction: str = "auto",
    null: float | None = None,
    level: float = 0.95,
    profile: bool = True,
    selection: str = "exact",
) -> Path:
    """Write the sensitivity analysis, its plots and the companion methods as one HTML page.

    Parameters
    ----------
    studies : Studies, DataFrame, dict or path
        The published studies.
    output : path
        The page. An existing file is replaced only once the new one is whole.
    model : str or list of str, optional
        Several models appear side by side.
    p, direction, null, level, profile, selection
        As for `sensitivity`.

    Returns
    -------
    pathlib.Path
        The page that was written.

    Raises
    ------
    InputError
        If the data or an option cannot be used, or the page cannot be written.
    """
    given, target = dict(locals()), check_writable(output, source=studies)
    with recorded_warnings() as raised:
        problems = pose_each(studies, given)
        studies, curves = problems[0].studies, [curve_of(problem) for problem in problems]
        unadjusted, companions = curve_of(problems[0].but(p=1)).fits[0], _companions(curves)
        sweeps = [curve._sweep() for curve in curves]
        ran = {name: x for name, x in companions.items() if not isinstance(x, InputError)}
        figures = _figures(curves, unadjusted, ran.get("Trim and fill"))
        finding = report_text.finding(sweeps, unadjusted)
    methods, references = report_text.methods(sweeps, ran)
    template = (files("glmm_pb.show") / "report.html.j2").read_text(encoding="utf-8")
    page = jinja2.Template(template, autoescape=True, undefined=jinja2.StrictUndefined).render(
        source=studies.source,
        finding=finding,
        figures=figures,
        warnings=_doubts(sweeps, raised),
        results=Summary([fit_tables.assumptions(sweeps), *fit_tables.results(sweeps)]).as_html(),
        data=fit_tables.data_summary(studies).as_html(),
        csv=base64.b64encode(as_csv(studies.table).encode("utf-8-sig")).decode(),
        companions={
            name: x._repr_html_() if name in ran else Summary([[f"Not run. {x}"]]).as_html()
            for name, x in companions.items()
        },
        methods=methods,
        references=references,
        command=report_text.command(sweeps),
        versions=report_text.versions(),
    )
    with replacing(target) as draft:
        draft.write_text(page, encoding="utf-8")
    return target
