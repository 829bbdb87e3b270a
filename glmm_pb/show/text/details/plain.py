"""The statistician's tables without their codes, for a reader who will type none."""

import re
from dataclasses import replace

from glmm_pb.problem.flags import MEANINGS
from glmm_pb.show.blocks import Summary, Table

_FLAGS = {
    "beta_on_bound": "β at its limit",
    "beta_at_zero": "β at 0",
    "rho_on_bound": "ρ at its limit",
    "tau_at_zero": "τ at 0",
    "tau_not_estimable": "τ not estimable",
    "omega_at_zero": "ω at 0",
    "no_omega": "no ω",
    "not_positive_definite": "no standard error",
}
_FLAGS = {flag: _FLAGS.get(flag, flag.replace("_", " ")) for flag in MEANINGS}
_SYMBOLS = {"theta": "θ", "tau": "τ", "beta": "β", "rho": "ρ", "omega": "ω"}
_HEADS = {"flags": "remarks", "p": "share published", "p_min": "least chance"}
_CODES = re.compile(r"\b(" + "|".join(x for x in _FLAGS if "_" in x) + r")\b")
_GREEK = re.compile(r"\b(" + "|".join(_SYMBOLS) + r")\b")


def _greek(text: str) -> str:
    return _GREEK.sub(lambda found: _SYMBOLS[found[0]], text)


def _line(text: str) -> str:
    text = text.replace("probability p_min", "the least chance")
    # Only our own explanations are changed further, since other lines may hold a user's words.
    is_ours = text.partition(":")[0] in _FLAGS or text.startswith(
        ("Model ", "Copas", "Trim", "Ass")
    )
    text = _CODES.sub(lambda found: f"“{_FLAGS[found[0]]}”", text)
    return _greek(text) if is_ours else text


def _table(table: Table) -> Table:
    def head(name: str) -> str:
        return _HEADS.get(name, name if name[0] == "[" else _greek(name))

    columns = {
        head(name): [", ".join(_FLAGS[x] for x in cell.split()) for cell in cells]
        if name == "flags"
        else cells
        for name, cells in table.columns.items()
    }
    return replace(table, columns=columns, words=list(map(head, table.words)))


def plain(summary: Summary) -> Summary:
    """Return a summary of fits with words and symbols in place of flags and parameters' names."""
    return Summary(
        [_table(x) if isinstance(x, Table) else list(map(_line, x)) for x in summary.blocks]
    )
