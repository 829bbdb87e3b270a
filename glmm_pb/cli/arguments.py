"""Command lines whose meaning is plain, though argparse would refuse them."""

import argparse
import re
from collections.abc import Sequence
from pathlib import Path

from glmm_pb.cli.parser import build_parser
from glmm_pb.support.system.shell import joined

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
