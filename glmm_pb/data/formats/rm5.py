"""RevMan 5's own file, laid out as its CSV export."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, cast
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from glmm_pb.data.formats.delimited import decode
from glmm_pb.data.grid import Grid, Row
from glmm_pb.data.options import Reading
from glmm_pb.studies.checks import refuse_if_long
from glmm_pb.studies.notes import note
from glmm_pb.support.errors import InputError

# The columns of RevMan 5's CSV export.
NUMBERS = ["Comparison Number", "Outcome Number", "Subgroup Number"]
COUNTS = ["Events 1", "Total 1", "Events 2", "Total 2"]
MEANS = ["Mean 1", "SD 1", "Total 1", "Mean 2", "SD 2", "Total 2"]
# Each setting's headers, in a package and then in the CSV, by its name in this format.
SETTINGS = {
    "EFFECT_MEASURE": ["Effect measure"],
    "TOTALS": ["Overall estimates", "Totals"],
    "SWAP_EVENTS": ["Swap event and non-event"],
    "LOG_DATA": ["Log-scale data", "Entered data are on log scale (Generic Inverse Variance only)"],
    "GROUP_LABEL_1": ["Experimental group label", "Group Label 1"],
    "GROUP_LABEL_2": ["Control group label", "Group Label 2"],
    "GRAPH_LABEL_1": ["Left graph label"],
    "GRAPH_LABEL_2": ["Right graph label"],
}
# The attributes of a study's data, under the headers of a Cochrane package.
_DATA = {name: name.upper().replace(" ", "_") for name in (*COUNTS, *MEANS)}
_DATA |= {"GIV Mean": "ESTIMATE", "GIV SE": "SE", "O-E": "O_E", "Variance": "VAR"}
_DATA |= {"Mean": "EFFECT_SIZE", "Excluded": "EXCLUDED"}
_COLUMNS = [*NUMBERS, "Name", "Data Type", *_DATA, *(headers[0] for headers in SETTINGS.values())]
_TYPES = {"DICH": "DIC", "IV": "INV", "CONT": "CON"}

_DECLARATION = re.compile(r"\s*<\?xml[^>]*>")
# An ampersand that starts no entity, a < that starts no tag, and control characters.
_BARE = re.compile(
    r"(<!\[CDATA\[.*?\]\]>)|&(?!#\d+;|#x[\da-fA-F]+;|(?:amp|lt|gt|quot|apos);)|<(?![A-Z_]+[\w:]*(?:\s+[\w:]+\s*=|\s*/?>)|[/?!])|[\x00-\x08\x0b\x0c\x0e-\x1f]",
    re.S,
)


def _text(content: bytes, name: str, encoding: str | None) -> tuple[str, list[str]]:
    declared = re.match(rb"""[^>]*encoding=["']([\w-]+)""", content)
    if encoding is None and declared and not declared[1].lower().startswith(b"utf"):
        try:
            # Text in a single-byte encoding is almost never valid UTF-8 as well.
            content.decode("utf-8")
        except UnicodeDecodeError:
            latin = declared[1].lower() == b"iso-8859-1" and not re.search(
                rb"[\x81\x8d\x8f\x90\x9d]", content
            )
            encoding = "cp1252" if latin else declared[1].decode()
    try:
        return decode(content, name, encoding)
    except InputError:
        if encoding is not None:
            raise
    return content.decode("utf-8-sig", errors="replace"), [note("bad_bytes")]


def _parse(text: str, name: str) -> Element:
    text = _DECLARATION.sub("", text, count=1)
    try:
        try:
            return cast(Element, ElementTree.fromstring(text))
        except ParseError:
            mended = _BARE.sub(lambda x: x[1] or {"&": "&amp;", "<": "&lt;"}.get(x[0], " "), text)
            return cast(Element, ElementTree.fromstring(mended))
    except DefusedXmlException:
        raise InputError(
            f"{name} defines XML entities, which are refused. Export it again."
        ) from None
    except (ParseError, ValueError) as error:
        raise InputError(f"{name} is not sound XML ({error}). Export it again.") from None


def _name(node: Element) -> str:
    return "".join(part for name in node.findall("NAME") for part in name.itertext())


def _outcome(outcome: Element, number: str, labels: Mapping[Any, str]) -> Iterator[list[str]]:
    prefix = outcome.tag.partition("_")[0]
    kind = _TYPES.get(prefix, prefix)
    head = [number, outcome.get("NO", "")]
    # A setting that is free text is a child element, and any other an attribute.
    settings = (outcome.get(name) or outcome.findtext(name, "") for name in SETTINGS)
    yield [*head, "0", _name(outcome), kind, *[""] * len(_DATA), *settings]
    for k, group in enumerate([outcome, *outcome.findall(f"{prefix}_SUBGROUP")]):
        if k:
            yield [*head, str(k), _name(group) or str(k), kind]
        for data in group.findall(f"{prefix}_DATA"):
            study = data.get("STUDY_ID", "")
            counts = [data.get(attribute, "") for attribute in _DATA.values()]
            yield [*head, str(k), labels.get(study, study), "", *counts]


def read_rm5(content: bytes, name: str, reading: Reading) -> Grid:
    """Return a review's outcomes. Bare ampersands and the like are mended."""
    refuse_if_long(name, content.count(b"<DICH_DATA"), content.count(b"<"))
    text, notes = _text(content, name, reading.encoding)
    review = _parse(text, name)
    labels = {study.get("ID"): study.get("NAME", "") for study in review.iter("STUDY")}
    cells = [
        row
        for comparison in review.iter("COMPARISON")
        for outcome in comparison
        if outcome.tag.endswith(("_OUTCOME", "OTHER_DATA"))
        for row in _outcome(outcome, comparison.get("NO", ""), labels)
    ]
    rows = [Row("the header", list(_COLUMNS))]
    rows += [Row(f"entry {k}", row) for k, row in enumerate(cells)]
    included = [study.get("NAME", "") for study in review.iterfind(".//INCLUDED_STUDIES/STUDY")]
    return Grid(name, rows, notes=notes, included=included)
