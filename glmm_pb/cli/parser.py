"""The command's arguments."""

import argparse
from typing import Any

from glmm_pb.data.kinds import MEASURES
from glmm_pb.data.options import REPEATS
from glmm_pb.problem.extras import FIGURE_FORMATS
from glmm_pb.problem.options import ALL, DIRECTIONS, GRID, SELECTIONS
from glmm_pb.problem.rules import RULES
from glmm_pb.support.version import __version__


def _data(parser: Any, *, example: bool = True) -> None:
    add = parser.add_argument_group("data").add_argument
    add("file", nargs="?", help="a table, a workbook or a Cochrane export; - is standard input")
    if example:
        add("--example", metavar="NAME", help="use an example in place of a file")
    add(
        "--column",
        action="append",
        default=[],
        metavar="ROLE=HEADER",
        help="as in y1=deaths or y1=3",
    )
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add("--analysis", metavar="NUMBER", help="the analysis of a Cochrane export, such as 1.1")
    add("--subgroup", metavar="NAME", help="one subgroup of that analysis")
    add(
        "--where",
        action="append",
        default=[],
        metavar="HEADER=VALUE",
        help="use only these rows; may be repeated",
    )
    add(
        "--control",
        action="append",
        metavar="NAME",
        help="the control arm, where a column names the arms; may be repeated",
    )
    add("--treated", action="append", metavar="NAME", help="the treated arm; others are left out")
    add("--exclude", action="extend", nargs="+", metavar="LABEL", help="leave these studies out")
    add("--round-counts", action="store_true", help="round counts that are not whole")
    add(
        "--repeats",
        choices=REPEATS,
        help="rows with one label: keep them apart, combine them with a shared control counted "
        "once, or sum them",
    )
    add(
        "--missing",
        action="extend",
        nargs="+",
        metavar="CODE",
        help="codes for a missing value, such as -99",
    )
    add("--decimal", metavar="MARK", help="the decimal mark, . or , if the file does not show it")
    add("--encoding", metavar="NAME", help="a text file's encoding, if the guess is wrong")


def _selection(add: Any) -> None:
    add("--selection", choices=SELECTIONS, default="exact", help="P(select); default exact")


def _shares(parser: Any, default: Any, shown: str) -> None:
    add = parser.add_argument_group("how many studies are missing").add_argument
    add(
        "--p",
        nargs="+",
        type=float,
        default=default,
        help=f"the assumed shares published; default {shown}",
    )
    add(
        "--unpublished",
        nargs="+",
        type=float,
        metavar="COUNT",
        help="numbers of unpublished studies, in place of --p",
    )


def _measure(add: Any) -> None:
    add(
        "--measure",
        choices=list(MEASURES),
        type=str.upper,
        help="for 2x2 tables: odds ratio (default) or risk ratio",
    )


def _model(parser: Any, *, several: bool, rule: bool = True) -> None:
    add = parser.add_argument_group("model").add_argument
    add(
        "--model",
        nargs="+" if several else 1,
        metavar="NAME",
        help="hn, bn, pn or nn; the default is the exact model for the data",
    )
    _measure(add)
    if rule:
        add(
            "--rule",
            choices=list(RULES),
            default="probit",
            help="selection that rises smoothly with t (default), or by significance",
        )
    add(
        "--direction",
        choices=DIRECTIONS,
        default="auto",
        help="whether a lower (negative) or higher t is published more often; auto takes the side "
        "that would exaggerate the finding",
    )
    add("--null", type=float, help="the value that each t tests, on the log or logit scale")
    add("--level", type=float, default=0.95, help="the level of the intervals; default 0.95")
    _selection(add)
    add("--moderators", metavar="FORMULA", help='other columns of the sheet, as in "dose + age"')
    add(
        "--exempt",
        action="extend",
        nargs="+",
        metavar="LABEL",
        help="studies that would have been published whatever they found",
    )
    add("--exempt-from", type=float, metavar="SIZE", help="exempt each study of so many subjects")
    add("--common", action="store_true", help="take every study to have the same true effect")


def _absolute(add: Any, *, optional: bool) -> None:
    add(
        "--control-risk",
        type=float,
        metavar="RISK",
        help="for absolute effects, such as 0.05; default the median",
    )
    if optional:
        add(
            "--absolute", action="store_true", help="add differences per 1,000 and numbers to treat"
        )


def _small_sample(add: Any) -> None:
    add("--small-sample", action="store_true", help="widen the intervals to allow for few studies")


def _answer(parser: Any, *, bayes: bool, curve: bool) -> Any:
    add = parser.add_argument_group("answer").add_argument
    add(
        "--threshold",
        type=float,
        help="a value of clinical interest for the interval to reach, such as a ratio of 0.8",
    )
    _small_sample(add)
    add(
        "--bayes",
        action="store_true",
        default=bayes,
        help="add the posterior median under the one rule" + " (default)" * bayes,
    )
    if bayes:
        add(
            "--no-bayes",
            dest="bayes",
            action="store_false",
            help="leave that posterior out",
        )
    if curve:
        add(
            "--no-profile",
            dest="profile",
            action="store_false",
            help="show quick intervals, which can be far too narrow",
        )
        _absolute(add, optional=not bayes)
        add(
            "--sizes",
            nargs="+",
            type=float,
            metavar="SIZE",
            help="the sizes of registered trials that never appeared",
        )
    else:
        add("--workers", type=int, help="processes; by default every core, for long work")
    return add


def _report(parser: Any) -> None:
    add = parser.add_argument_group("output").add_argument
    add(
        "-o",
        "--output",
        required=True,
        metavar="FILE",
        help="Word if it ends in .docx, and otherwise HTML",
    )
    add("--figures", metavar="FOLDER", help="also write each figure here, at a journal's size")
    add(
        "--figure-format",
        choices=FIGURE_FORMATS,
        default="pdf",
        help="default pdf; png has 300 dpi",
    )
    add(
        "--desirable",
        action="store_true",
        help="events are wanted, so more of them favour treatment",
    )


def _sampler(parser: Any) -> None:
    add = parser.add_argument_group("sampler").add_argument
    add("--draws", type=int, default=1000, help="kept in each chain; default 1000")
    add("--tune", type=int, default=1000, help="tuning steps in each chain; default 1000")
    add("--chains", type=int, default=4, help="default 4")
    add("--cores", type=int, help="processes; default one for each chain or core")
    add("--target-accept", type=float, default=0.9, help="raise it if draws diverge; default 0.9")
    add("--p-tolerance", type=float, default=0.01, help="the sd of logit p; default 0.01")
    add("--seed", type=int, help="makes the run reproducible")
    add(
        "-o",
        "--output",
        metavar="FILE",
        help="save as netCDF; several p give FILE_p0.7.nc and so on",
    )


def _simulation(parser: Any) -> None:
    add = parser.add_argument_group("design").add_argument
    add("--experiment", nargs="+", metavar="NAME", help="presets: 1, 2, 3, rate, rate_ratio")
    add("--kind", help="for your own design: odds_ratio, rate_ratio, proportion or rate")
    add("--model", help="hn, bn or pn")
    _measure(add)
    add("--rule", choices=list(RULES), help="the true selection rule; default probit")
    add("--theta", type=float, help="the mean effect")
    add("--tau", nargs="+", type=float, help="default 0.05 0.15 0.3")
    add("--studies", nargs="+", type=int, help="published or not; default 15 25 50 100")
    add("--p", type=float, help="the expected share published; default 0.6")
    add("--beta", type=float, help="the slope of selection; default 2")
    add("--null", type=float, help="the value that each t tests; default 0")
    ends = {"nargs": 2, "type": float, "metavar": ("LOW", "HIGH")}
    add("--size", **ends, help="each arm's subjects or time; default 200 400")
    add("--events", **ends, help="a two-group study's events; default 15 25")
    add = parser.add_argument_group("run").add_argument
    add("--replicates", type=int, default=1000, help="in each cell; default 1000")
    add("--seed", type=int, default=2024, help="default 2024")
    _selection(add)
    add(
        "--fit-rule",
        choices=list(RULES),
        help="the rule that the fits assume; default the true one",
    )
    add("--workers", type=int, help="local processes; default one for each core")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    add("-o", "--output", metavar="FILE", help="keep each replicate here, and resume from it")


def build_parser() -> argparse.ArgumentParser:
    """Return the parser. Abbreviations are off, since a new flag would break one."""
    parser = argparse.ArgumentParser(
        prog="glmm-pb",
        description="Publication-bias sensitivity analysis for meta-analyses of rare events.",
        epilog="Try: glmm-pb sensitivity --example catheters",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"glmm-pb {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, *formats: str) -> Any:
        sub = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if formats:
            sub.add_argument("--format", choices=formats, default="table", help="default table")
        return sub

    formats = "table", "csv", "json"
    sensitivity = command("sensitivity", "give the answer, and the cautious view of it", *formats)
    adjust = command("adjust", "give one estimate that allows for unpublished studies", *formats)
    subgroups = command("subgroups", "give each subgroup's effect, and compare them", *formats)
    sample = command("sample", "draw from the posterior with NUTS", *formats)
    report = command("report", "write the whole analysis as a Word file or an HTML page")
    screen = command("screen", "give the verdict of every analysis in a file", *formats)
    influence = command("leave-one-out", "give the verdict without each study in turn", *formats)
    for sub in (sensitivity, adjust, subgroups, sample, report, screen, influence):
        _data(sub, example=sub is not screen)
        _model(sub, several=sub in (sensitivity, report), rule=sub is not adjust)
    add = adjust.add_argument_group("answer").add_argument
    add("--priors", choices=["cochrane"], help="take theta's and tau's from the Cochrane library")
    _absolute(add, optional=True)
    _small_sample(subgroups.add_argument)
    subgroups.add_argument("--by", metavar="HEADER", help="their column; default the review's own")
    report.add_argument("--by", metavar="HEADER", help="add a section on this column's subgroups")
    for sub in (sensitivity, adjust, subgroups, report):
        _shares(sub, GRID, "1 0.9 ... 0.1")
    _shares(sample, ALL, "1")
    _sampler(sample)
    add = _answer(sensitivity, bayes=False, curve=True)
    add(
        "--details",
        action="store_true",
        help="print the statistician's tables in place of the verdict",
    )
    _answer(report, bayes=True, curve=True)
    _report(report)
    for sub in (screen, influence):
        _answer(sub, bayes=False, curve=False)
    screen.add_argument(
        "--by",
        action="append",
        metavar="HEADER",
        help="the column that tells a sheet's analyses apart; may be repeated",
    )
    _simulation(command("simulate", "measure bias and coverage on simulated data", *formats))
    _data(command("read", "show how a file is read, without fitting it", "table", "csv"))
    command("examples", "list the example data")
    add = command("app", "do all this on a page in your browser").add_argument
    add("file", nargs="?", help="a file to start with")
    add("--port", type=int, help="default any that is free")
    add("--no-browser", dest="browser", action="store_false", help="only print the address")
    parser.set_defaults(commands=tuple(commands.choices))
    return parser
