"""Absolute effects in words."""

import math

import pandas as pd

from glmm_pb.show.blocks import Table, significant
from glmm_pb.show.scales import percent, share
from glmm_pb.support.text import only_if


def _per_1000(value: float) -> str:
    size = f"{abs(value):,.0f}" if abs(value) >= 0.95 else significant(abs(value), 1)
    return "none" if math.isnan(value) else f"{size} {'fewer' if value < 0 else 'more'}"


def _needed(value: float, difference: float) -> str:
    if not math.isfinite(value):
        return "none" if math.isnan(value) else "infinity"
    return f"{value:,.0f} to {'prevent' if difference < 0 else 'cause'} one"


def absolute_words(table: pd.DataFrame) -> pd.DataFrame:
    """Return absolute effects with each row's difference and number needed to treat in words."""
    differences = []
    numbers = []
    for row in table.itertuples():
        low = row.per_1000_lower
        high = row.per_1000_upper
        if low < 0 < high:
            # No effect is an infinite number to treat, so the interval passes through infinity.
            limits = (
                f"{_needed(row.nnt_at_lower, low)}, through no effect, to "
                f"{_needed(row.nnt_at_upper, high)}"
            )
        else:
            limits = " to ".join(
                f"{x:,.0f}".replace("inf", "infinity")
                for x in sorted((row.nnt_at_lower, row.nnt_at_upper))
            )
        known = not math.isnan(low)
        differences.append(
            _per_1000(row.per_1000) + only_if(known, f" ({_per_1000(low)} to {_per_1000(high)})")
        )
        numbers.append(_needed(row.nnt, row.per_1000) + only_if(known, f" ({limits})"))
    # Programs read the columns by position, so the newest goes last.
    worded = table.drop(columns="control_risk_source")
    return worded.assign(
        difference=differences,
        needed_to_treat=numbers,
        control_risk_source=table["control_risk_source"],
    )


def why_pooled(table: pd.DataFrame) -> str:
    """Return a remark in brackets, after a space, if the control risk is the pooled one."""
    if table["control_risk_source"].iloc[0] != "pooled":
        return ""
    most = "no control" if table["control_risk"].iloc[0] < 0.5 else "every control"
    return f" (the pooled risk, since {most} had an event in most studies)"


def absolute_table(table: pd.DataFrame, level: float) -> Table:
    """Return the printed form of what `absolute_words` gave. A p of NaN is the adjusted one."""
    averaged = bool(table["p"].isna().any())
    names = ["adjusted" if math.isnan(p) else share(p) for p in table["p"]]
    if averaged:
        names = [
            "as published" if x == "100%" else x + only_if("%" in x, " published") for x in names
        ]
    interval = f"{percent(level)} {'interval' if averaged else 'CI'}"
    columns = {
        "estimate" if averaged else "published": names,
        f"events per 1,000 ({interval})": list(table["difference"]),
        "number needed to treat": list(table["needed_to_treat"]),
    }
    title = f"If {1000 * table['control_risk'].iloc[0]:.3g} in 1,000 controls have an event"
    return Table(title + why_pooled(table), columns, words=list(columns)[not averaged :])
