"""What the plots share: colours, natural-scale axes, and fonts for any script."""

import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib import font_manager, rcParams
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator
from matplotlib.transforms import ScaledTranslation

from glmm_pb.show.scales import unit_of
from glmm_pb.show.text.published import subject_of
from glmm_pb.studies.kinds.kind import Kind
from glmm_pb.studies.studies import ARMS, Studies, scale_of
from glmm_pb.support.arrays import Array
from glmm_pb.support.text import only_if, printable

# Okabe and Ito's colours, which stay distinct under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
MARKERS = "osD^vP"
# Each curve has its own line too, so that a figure can be read in grey.
LINES = ("-", "--", ":", "-.")
GREY = "#555555"
# Round numbers from dense to sparse: their leading digits, and the decades between repeats.
_TICKS = [((1, 2, 3, 4, 6, 8), 1), ((1, 2, 5), 1), ((1, 3), 1)]
_TICKS += [((1,), decades) for decades in (1, 2, 5, 20, 50)]


def axes_for(ax: Any, height: float = 4.6) -> Any:
    """Return `ax`, or the axes of a new figure."""
    if ax is None:
        import matplotlib.pyplot as plt  # Chooses a backend, which the report must not do.

        _, ax = plt.subplots(figsize=(7.2, height), layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _round_values(scale: Kind, low: float, high: float, most: int) -> Array:
    """Return up to about `most` values of theta that are round numbers on the natural scale."""
    ends = scale.to_natural(np.array([low, high]))
    if high - low < 1.5:
        values = np.asarray(MaxNLocator(most - 2, steps=[1, 2, 5, 10]).tick_values(*ends))
        return scale.from_natural(values[(values >= ends[0]) & (values <= ends[1])])
    for multiples, stride in _TICKS:
        values = np.outer(10.0 ** np.arange(-100, 101, stride), multiples).ravel()
        if scale.is_share:
            small = values[(values < 0.5) & (values > 1e-12)]
            values = np.concatenate([small, [0.5], 1 - small[::-1]])
        ticks = scale.from_natural(values)
        if len(ticks := ticks[(ticks >= low) & (ticks <= high)]) <= most:
            break
    return ticks


def effect_axis(
    ax: Any, which: str, studies: Studies, values: Iterable[float], most: int = 8
) -> tuple[float, float]:
    """Fit the "x" or "y" axis to the finite values of theta, and label it on the natural scale."""
    finite = [value for value in values if np.isfinite(value)] or [0.0]
    margin = 0.06 * (np.ptp(finite) or 16.0)
    low = min(finite) - margin
    high = max(finite) + margin
    scale = scale_of(studies)
    factor, unit = unit_of(studies)
    most = min(most, 6) if which == "x" and ax.figure.get_figwidth() < 4.5 else most
    axis = getattr(ax, f"{which}axis")
    ax.set(**{f"{which}lim": (low, high)})
    axis.set_label_text(scale.natural.capitalize() + unit)
    if scale.is_plain:
        axis.set_major_locator(MaxNLocator(most - 1, steps=[1, 2, 5, 10]))
    else:
        axis.set_major_locator(FixedLocator(_round_values(scale, low, high, most).tolist()))
        axis.set_major_formatter(FuncFormatter(lambda x, _: f"{factor * scale.to_natural(x):.12g}"))
    return low, high


def wrapped(text: str, width: int, most: int = 6) -> str:
    """Return a user's text on lines of this width. A very long one keeps its start and its end."""
    lines = textwrap.wrap(printable(text), width) or [""]
    return "\n".join([*lines[: most - 1], f"… {lines[-1]}"] if lines[most:] else lines)


def name_figure(ax: Any, studies: Studies) -> None:
    """Put the outcome and its arms above the axes, wrapped to the figure's width."""
    if not (studies._outcome or studies.arms != ARMS):
        return
    # A character is at most about 0.65 of its size wide, and the axes' labels take some room.
    width = int((ax.figure.get_figwidth() - 0.9) * 72 / (0.65 * rcParams["font.size"]))
    text = wrapped(subject_of(studies), width)
    ax.set_title(text, parse_math=False, family=fonts_for(text), size="medium")


def clip(values: Any, ends: tuple[float, float]) -> Array:
    """Move infinite limits to just beyond the axis, so that they are drawn running off it."""
    return np.clip(np.asarray(values, float), 2 * ends[0] - ends[1], 2 * ends[1] - ends[0])


def legend_below(ax: Any, columns: int = 3) -> None:
    """Put the legend under the axes, where it hides no data, in as many columns as fit."""
    size = rcParams["font.size"]
    ticks = max((label.get_text().count("\n") for label in ax.get_xticklabels()), default=0)
    drop = (3.4 + 1.3 * (ticks + ax.get_xlabel().count("\n"))) * size / 72
    below = ax.transAxes + ScaledTranslation(0, -drop, ax.figure.dpi_scale_trans)
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
    for count in range(columns, 0, -1):
        legend = ax.legend(**place, ncols=count, frameon=False, fontsize="small", columnspacing=1.0)
        # It is centred on the axes, which their labels push to the right.
        if legend.get_window_extent().width < 0.88 * ax.figure.bbox.width:
            break


def fonts_for(text: str) -> list[str]:
    """Return the usual font families, then installed ones for the characters that those lack."""
    families = list(rcParams["font.family"])
    usual = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    missing = set(map(ord, text)) - usual.get_charmap().keys()
    for entry in font_manager.fontManager.ttflist:
        if not missing:
            break
        if entry.style == "normal" and entry.weight == 400 and "Last Resort" not in entry.name:
            try:
                covered = missing & font_manager.get_font(entry.fname).get_charmap().keys()
            except (OSError, RuntimeError):
                # A font that cannot be loaded covers nothing. Matplotlib warns of what is left.
                continue
            families += only_if(covered, [entry.name])
            missing -= covered
    return families
