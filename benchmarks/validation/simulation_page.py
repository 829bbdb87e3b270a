"""Draw the plot of docs/simulation.md and print its table, from the committed summaries."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from glmm_pb.show.plots.canvas import COLOURS, GREY
from glmm_pb.simulation.designs import STUDIES, TAUS
from tests.helpers import ROOT

AIM = 0.93
CELL = ["experiment", "tau", "studies"]
TITLES = {
    "1": "1: proportion, bn",
    "2": "2: odds ratio, bn",
    "3": "3: odds ratio, hn",
    "rate": "rate, pn",
    "rate_ratio": "rate ratio, bn",
}
METHODS = {"proposed": (COLOURS[0], "o"), "nn": (COLOURS[1], "s"), "unadjusted": (COLOURS[3], "^")}
COLUMNS = {
    "bias": ("proposed", "bias"),
    "profile coverage": ("proposed", "profile_coverage"),
    "Laplace coverage": ("proposed", "coverage"),
    "`nn`: bias": ("nn", "bias"),
    "`nn`: Laplace": ("nn", "coverage"),
    "unadjusted: bias": ("unadjusted", "bias"),
    "unadjusted: Laplace": ("unadjusted", "coverage"),
}


def results():
    """Our rows, with the paper's figures in the columns that end in _paper."""
    paths = ("docs/simulation.csv", "docs/simulation_rates.csv")
    *ours, paper = (
        pd.read_csv(ROOT / path, dtype={"experiment": str})
        for path in (*paths, "tests/reference/paper_simulation.csv")
    )
    return pd.concat(ours).merge(paper, "left", [*CELL, "method"], suffixes=("", "_paper"))


def entry(rows, method, column):
    values = rows.loc[rows.method == method, column].round(2) + 0.0
    return f"{values.min():.2f} to {values.max():.2f}".replace("-", "−")


def table(frame):
    lines = [["experiment", *COLUMNS]]
    lines.append(["---"] * len(lines[0]))
    for name, rows in frame.assign(bias=frame["mean"] - frame.theta).groupby("experiment"):
        lines.append([f"`{name}`", *(entry(rows, *pair) for pair in COLUMNS.values())])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def draw_experiment(bias, coverage, rows):
    stride = len(STUDIES) + 1
    places = stride * rows.tau.map(TAUS.index) + rows.studies.map(STUDIES.index)
    for (method, _), part in rows.assign(x=places).groupby(["method", "tau"]):
        if method not in METHODS:
            continue
        colour, marker = METHODS[method]
        style = {"color": colour, "marker": marker, "ms": 4, "lw": 1}
        for suffix, look in (("", style), ("_paper", {**style, "mfc": "none", "ls": ":"})):
            bias.plot(part.x, part[f"mean{suffix}"] - part.theta, **look)
            coverage.plot(part.x, part[f"coverage{suffix}"], **look)
        if method == "proposed":
            coverage.plot(part.x, part.profile_coverage, "D-", color="black", ms=3.5, lw=1)
    for ax, ideal in ((bias, 0), (coverage, 0.95)):
        ax.axhline(ideal, color=GREY, lw=0.6, zorder=0)
        ax.spines[["top", "right"]].set_visible(False)
    coverage.set_xticks(places.unique(), STUDIES * len(TAUS), fontsize=7, rotation=90)
    groups = coverage.secondary_xaxis(-0.11)
    groups.set_xticks([stride * k + 1.5 for k in range(len(TAUS))], [f"τ = {t}" for t in TAUS])
    groups.tick_params(length=0, labelsize=8)
    groups.spines["bottom"].set_visible(False)


def figure(frame):
    fig = Figure(figsize=(12, 7), layout="constrained")
    axes = fig.subplots(2, len(TITLES), sharex=True, sharey="row", height_ratios=(2, 3))
    for (bias, coverage), (name, title) in zip(axes.T, TITLES.items(), strict=True):
        draw_experiment(bias, coverage, frame[frame.experiment == name])
        bias.set_title(title, fontsize=10)
    axes[0, 0].set_ylabel("Bias of θ")
    axes[1, 0].set_ylabel("Coverage of the 95% interval")
    axes[1, len(TITLES) // 2].set_xlabel("Studies, published or not", labelpad=24)
    keys = [Line2D([], [], color=c, marker=m, label=name) for name, (c, m) in METHODS.items()]
    keys += [
        Line2D([], [], color="black", marker="D", label="proposed, profile interval"),
        Line2D([], [], color=GREY, marker="o", mfc="none", ls=":", label="as printed in the paper"),
    ]
    fig.legend(handles=keys, loc="outside upper center", ncols=len(keys), frameon=False)
    return fig


def main(inputs, workers):
    frame = results()
    figure(frame).savefig(ROOT / "docs" / "simulation.png", dpi=110)
    print(table(frame))
