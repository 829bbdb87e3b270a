"""The command's arguments. Those that a function also takes come from their declarations."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from glmm_pb.data.options import ANALYSING, Reading
from glmm_pb.problem.bias.ways import RULES
from glmm_pb.problem.effects import SHAPES
from glmm_pb.problem.extras import Extras, Sampler, Targets
from glmm_pb.problem.options import Options
from glmm_pb.support.advice import flag_of
from glmm_pb.support.declared import SWITCH, Chosen, Option
from glmm_pb.support.shell import joined
from glmm_pb.support.version import __version__

# Flags that take a list, which swallows a file given after it.
_LABELS = ("--missing", "--exempt", "--exclude", "--unmeasured")
_LISTS = ("--model", "--p", "--unpublished", "--sizes", *_LABELS)


def _is_value(flag: str, word: str) -> bool:
    if flag == "--model":
        return not (Path(word).suffix or word == "-" or (len(word) > 2 and Path(word).exists()))
    if flag in _LABELS:
        return not Path(word).is_file()
    return re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", word, re.I) is not None


def _is_flag(word: str) -> bool:
    return re.match(r"--?[a-z]", word) is not None


def parse(argv: Sequence[str]) -> argparse.Namespace:
    """Return the arguments. A file may follow a list, and one with no command gets a hint."""
    parser = build_parser()
    words = list(argv)
    if (
        words
        and words[0] not in ("-h", "--help", "--version")
        and (words[0].startswith("-") or Path(words[0]).suffix or Path(words[0]).is_file())
    ):
        if known := next((word for word in words if word in parser.get_default("commands")), None):
            words.remove(known)
        meant = known or ("report" if {"-o", "--output"} & set(words) else "sensitivity")
        parser.exit(
            2,
            f"error: A command must come first. Try:\n    {joined([parser.prog, meant, *words])}\n",
        )
    flag = ""
    for k, word in enumerate(words):
        last = k + 1 == len(words) or _is_flag(words[k + 1])
        if _is_flag(word):
            flag = word
        elif flag in _LISTS and last and words[k - 1] != flag and not _is_value(flag, word):
            words.insert(1, words.pop(k))
            break
    return parser.parse_args(words)


GROUPS: Sequence[type[Chosen]] = Reading, Options, Extras, Targets, Sampler
_SUMMARIES = {
    "sensitivity": "run the sensitivity analysis of Hu, Zhou and Hattori (2024)",
    "adjust": "give one estimate that allows for bias",
    "subgroups": "give each subgroup's effect, and compare them",
    "sample": "draw from the posterior with NUTS",
    "report": "write the whole analysis as a Word file or an HTML page",
    "screen": "analyse every outcome in a file",
    "leave-one-out": "repeat the sensitivity analysis without each study in turn",
    "classical": "pool by Mantel-Haenszel, Peto, DerSimonian-Laird and REML",
    "simulate": "measure bias and coverage on simulated data",
    "read": "show how a file is read, without fitting it",
    "examples": "list the example data",
    "app": "do all this on a page in your browser",
}


def _add_flag(add: Any, command: str, name: str, option: Option, default: Any) -> None:
    keys = {"dest": name, "default": default, "help": option.help, **option.takes}
    keys |= {key: x for key in ("metavar", "choices") if (x := getattr(option, key))}
    keys |= option.variants.get(command, {})
    flag = flag_of(name)
    if option.takes == SWITCH and default:
        flag = flag_of(f"no_{name}")
        keys["action"] = "store_false"
    elif option.takes == SWITCH and keys["default"]:
        keys["action"] = argparse.BooleanOptionalAction
    elif isinstance(keys["default"], str | float | int) and option.takes != SWITCH:
        keys["help"] += f"; default {keys['default']}"
    # A released flag must still parse, so that its refusal can say why.
    if command in option.refused_by.split():
        keys["help"] = argparse.SUPPRESS
    add(flag, **keys)


def _own_flags(add: Any, command: str) -> None:
    """Add the flags that belong to the command, and to no function."""
    if command in (*ANALYSING.split(), "read", "classical"):
        add("file", nargs="?", help="a table, a workbook or a Cochrane export; - is standard input")
        if command != "screen":
            add("--example", metavar="NAME", help="use an example in place of a file")
    if command not in ("report", "examples", "app"):
        formats = ("table", "csv") if command == "read" else ("table", "csv", "json")
        add("--format", choices=formats, default="table", help="default table")
    if command in ("sensitivity", "adjust"):
        add("--absolute", **SWITCH, help="add differences per 1,000 and numbers to treat")
        add("--details", **SWITCH, help="print the statistician's tables in place of the summary")
    if command in ("screen", "leave-one-out", "simulate"):
        add("--workers", type=int, help="processes; by default every core, for long work")
    if command == "subgroups":
        add(
            "--no-adjust",
            dest="adjust",
            action="store_false",
            help="leave out the adjusted estimates",
        )
    if command in ("screen", "report"):
        for flag, meaning in (("--desirable-in", "good"), ("--undesirable-in", "bad")):
            help = f"the analyses whose events are {meaning}"
            add(flag, action="extend", nargs="+", default=[], metavar="ANALYSIS", help=help)
    outputs = {
        "adjust": "save the result as netCDF",
        "report": "Word if it ends in .docx, and otherwise HTML",
        "screen": "also write a report of the whole review, as report does",
        "sample": "save as netCDF; several p give FILE_p0.7.nc and so on",
        "simulate": "keep each replicate here, and resume from it",
    }
    if command in outputs:
        add("-o", "--output", required=command == "report", metavar="FILE", help=outputs[command])
    if command == "app":
        add("file", nargs="?", help="a file to start with")
        add("--port", type=int, help="default any that is free")
        add("--no-browser", dest="browser", action="store_false", help="only print the address")


def _simulation(parser: Any) -> None:
    add = parser.add_argument_group("design").add_argument
    add("--experiment", nargs="+", metavar="NAME", help="presets: 1, 2, 3, rate, rate_ratio")
    add("--kind", help="for your own design: odds_ratio, rate_ratio, proportion or rate")
    add("--model", help="hn, bn or pn")
    add("--random-effects", choices=list(SHAPES), help="the true effects' shape; default normal")
    add("--rule", choices=list(RULES), help="the true selection rule; default probit")
    add("--theta", type=float, help="the mean effect")
    add("--tau", nargs="+", type=float, help="default 0.05 0.15 0.3")
    add("--studies", nargs="+", type=int, help="published or not; default 15 25 50 100")
    add("--p", type=float, help="the expected share published; default 0.6")
    add("--beta", type=float, help="the slope of selection; default 2")
    ends = {"nargs": 2, "type": float, "metavar": ("LOW", "HIGH")}
    add("--size", **ends, help="each arm's subjects or time; default 200 400")
    add("--events", **ends, help="a two-group study's events; default 15 25")
    add = parser.add_argument_group("run").add_argument
    add("--replicates", type=int, default=1000, help="in each cell; default 1000")
    add("--seed", type=int, default=2024, help="default 2024")
    add("--fit-rule", choices=list(RULES), help="the rule that is fitted; default the true one")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")


def build_parser(groups: Sequence[type[Chosen]] = GROUPS) -> argparse.ArgumentParser:
    """Return the parser. Abbreviations are off, since a new flag would break one."""
    parser = argparse.ArgumentParser(
        prog="glmm-pb",
        description="Meta-analysis of rare events that allows for publication bias.",
        epilog="Try: glmm-pb sensitivity --example catheters",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"glmm-pb {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for command, summary in _SUMMARIES.items():
        sub = commands.add_parser(command, help=summary, description=summary, allow_abbrev=False)
        _own_flags(sub.add_argument, command)
        for group in groups:
            add = sub.add_argument_group(group.title).add_argument
            for name, (option, default) in group.declared().items():
                if command in option.commands.split():
                    _add_flag(add, command, name, option, default)
    _simulation(commands.choices["simulate"])
    parser.set_defaults(commands=tuple(commands.choices))
    return parser
