"""Figures as files."""

import io
import re
import warnings
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

from matplotlib import rc_context
from matplotlib.figure import Figure

from glmm_pb.show.report.document import COLUMN, Picture
from glmm_pb.support.errors import recorded_warnings, warn

_GLYPH = r"Glyph \d+|Matplotlib currently does not support \w+"
# No date is written, so that the same analysis gives the same file.
_SAVING: dict[str, dict[str, Any]] = {
    "svg": {"metadata": {"Date": None}},
    "pdf": {"metadata": {"CreationDate": None}},
    "png": {"pil_kwargs": {"compress_level": 1}},
}


def text_size(picture: Picture) -> float:
    """Return the size of a figure's text, in points."""
    return 8.0 if picture.size[0] <= COLUMN else 9.0


def figure_of(picture: Picture) -> Figure:
    """Return the figure, drawn."""
    figure = Figure(figsize=picture.size, layout="constrained")
    picture.draw(figure.subplots())
    return figure


def render(picture: Picture, *forms: str) -> dict[str, bytes]:
    """Return the figure as each of "svg", "pdf" and "png", the last at 300 dots an inch."""
    if new := [form for form in forms if form not in picture.files]:
        drawn = partial(figure_of, picture)
        picture.files.update(as_files(drawn, picture.name, new, text_size(picture)))
    return {form: picture.files[form] for form in forms}


def as_files(
    drawn: Callable[[], Figure], name: str, forms: Iterable[str], size: float = 10.0
) -> dict[str, bytes]:
    """Return the figure that `drawn` makes, with text of this size. It is laid out only once."""
    # Text stays text. Journals refuse the Type 3 fonts that a PDF would otherwise get.
    style: Any = {
        "font.size": size,
        "svg.fonttype": "none",
        "svg.hashsalt": "glmm-pb",
        "pdf.fonttype": 42,
    }
    files = {form: io.BytesIO() for form in forms}
    with rc_context(style), recorded_warnings(lambda _: None) as raised:
        warnings.filterwarnings("always", _GLYPH)
        figure = drawn()
        if (engine := figure.get_layout_engine()) is not None:
            engine.execute(figure)
            figure.set_layout_engine(None)
        for form, buffer in files.items():
            figure.savefig(buffer, format=form, dpi=300, **_SAVING[form])
    for message in (x for x in raised if not re.match(_GLYPH, x)):
        warn(message)
    # An SVG's reader sets the text in fonts of its own.
    if files.keys() != {"svg"} and any(re.match(_GLYPH, message) for message in raised):
        warn(
            f"No installed font has every character of the {name} plot's labels, so some "
            "show as boxes. Install one, or use SVG."
        )
    return {form: buffer.getvalue() for form, buffer in files.items()}


def for_journal(picture: Picture) -> Picture:
    """Return the figure at the width at which it would be printed."""
    # Only the main figure is wider in the report.
    return (
        replace(picture, size=(COLUMN, 4.2), files={}) if picture.name == "sensitivity" else picture
    )
