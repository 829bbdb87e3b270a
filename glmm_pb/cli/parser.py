"""The command's arguments."""

import argparse
from typing import Any

from glmm_pb.problem.options import DIRECTIONS, GRID, SELECTIONS
from glmm_pb.support.version import __version__


def _data(parser: Any) -> None:
    add = parser.add_argument_group("data").add_argument
    add("file", nargs="?", help="CSV, TSV, xlsx, .dta or a Cochrane export; - is standard input")
    add("--example", metavar="NAME", help="use an example in place of a file")
    add("--column", action="append", default=[], metavar="ROLE=HEADER", help="as in y1=deaths_drug")
    add("--sheet", metavar="NAME", help="the sheet of an xlsx file")
    add("--analysis", metavar="NUMBER", help="the analysis of a Cochrane export, such as 1.1")
    add("--decimal", metavar="MARK", help="the decimal mark, . or , if the file does not show it")
    add("--encoding", metavar="NAME", help="a text file's encoding, if the guess is wrong")


def _selection(add: Any) -> None:
    add("--selection", choices=SELECTIONS, default="exact", help="P(select); default exact")


def _model(parser: Any, *, likelihood: bool) -> None:
    add = parser.add_argument_group("model").add_argument
    add(
        "--model",
        nargs="+" if likelihood else 1,
        metavar="NAME",
        help="hn, bn, pn or nn; the default is the exact model for the data",
    )
    add(
        "--p",
        nargs="+",
        type=float,
        default=GRID if likelihood else [1.0],
        help="the assumed shares published; default " + ("1 0.9 ... 0.1" if likelihood else "1"),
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
    if likelihood:
        add("--no-profile", dest="profile", action="store_false", help="skip profile intervals")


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
    sensitivity = command("sensitivity", "refit as fewer studies are assumed published", *formats)
    sample = command("sample", "draw from the posterior with NUTS", *formats)
    report = command("report", "write the whole analysis as one HTML page")
    report.add_argument("-o", "--output", required=True, metavar="FILE", help="the page")
    for sub in (sensitivity, sample, report):
        _data(sub)
        _model(sub, likelihood=sub is not sample)
    _sampler(sample)
    _simulation(command("simulate", "measure bias and coverage on simulated data", *formats))
    _data(command("read", "show how a file is read, without fitting it", "table", "csv"))
    command("examples", "list the example data")
    return parser
