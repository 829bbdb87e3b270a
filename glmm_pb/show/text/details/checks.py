"""Posterior predictive checks in words."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from glmm_pb.show.blocks import Summary, Table, probabilities

if TYPE_CHECKING:
    from glmm_pb.inference.draws.summaries import Checked

# What it means when the review lies below its replicates, and above them.
_MEANINGS = {
    "funnel asymmetry": (
        "small studies give lower estimates",
        "small studies give higher estimates",
    ),
    "significant studies": ("fewer studies are significant", "more studies are significant"),
    "spread of effects": ("the estimates are closer together", "the estimates are further apart"),
    "skew of effects": (
        "the estimates trail further downwards",
        "the estimates trail further upwards",
    ),
    "zero cells": ("fewer studies have a zero cell", "more studies have a zero cell"),
}


def value_of(check: Checked, value: float) -> str:
    """Format a value of a check's statistic."""
    return f"{value:.0f}" if check.is_count else f"{value:.2f}"


def failures(checks: Sequence[Checked]) -> list[str]:
    """Return a sentence for each check that fails, and then what to do."""
    lines = [
        f"The model fails the check of {x.name}: {_MEANINGS[x.name][x.observed > x.usual[0]]} than "
        "it can explain."
        for x in checks
        if x.fails
    ]
    return lines and [
        *lines,
        "The adjusted estimate should therefore be read with caution.",
    ]


def check_summary(checks: Sequence[Checked]) -> Summary:
    """Return what a `Check` prints."""
    lines = failures(checks)
    if checks and not lines:
        count = len(checks[0].replicates)
        lines = [
            f"The review looks like {count:,} replicates from the model. That does not prove it "
            "right."
        ]
    columns = {
        "check": [x.name for x in checks],
        "observed": [value_of(x, x.observed) for x in checks],
        "95% of replicates": [" to ".join(value_of(x, end) for end in x.usual[1:]) for x in checks],
        "P": probabilities(x.p_value for x in checks),
    }
    return Summary([lines, Table("", columns, words=["check"])])
