"""What each click does to a tab's request."""

import base64
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from glmm_pb.app.request import Request, Upload
from glmm_pb.data.checks import refuse_if_large
from glmm_pb.data.examples import example_file
from glmm_pb.support.errors import InputError
from glmm_pb.support.text import only_if

# Choosing one of these shows other rows or columns, to which the choices on its right do not apply.
_UNDOES = {
    "sheet": ("columns", "where", "analysis", "subgroup", "exclude", "control", "treated"),
    "analysis": ("subgroup", "repeats"),
}


def _with(options: Mapping[str, Any], name: str, value: Any) -> dict[str, Any]:
    """Return the options with one set, or unset if its value is empty."""
    return {key: x for key, x in {**options, name: value}.items() if x}


def _listed(options: Mapping[str, Any], name: str, label: str, wanted: bool) -> dict[str, Any]:
    others = [x for x in options.get(name, ()) if x != label]
    return _with(options, name, others + only_if(wanted, [label]))


def _dropped(name: str, value: Mapping[str, Any]) -> Upload:
    try:
        refuse_if_large(value["size"], name)
    except InputError as error:
        return Upload(name, b"", refusal=str(error))
    return Upload(name, base64.b64decode(value["content"]))


def _pasted(name: str, value: str) -> Upload:
    return Upload("pasted.tsv" if "\t" in value else "pasted.csv", value.encode(errors="replace"))


def _example(name: str, value: str) -> Upload:
    return Upload(f"{value}.csv", example_file(value).read_bytes(), example=value)


def _reading(request: Request, name: str, value: Any) -> Request:
    kept = {key: x for key, x in request.reading.items() if key not in _UNDOES.get(name, ())}
    changed = replace(request, reading=_with(kept, name, value))
    if name == "sheet":
        return Request(request.upload, changed.reading)
    return (
        replace(changed, options=_with(request.options, "by", "")) if name in _UNDOES else changed
    )


def _where(request: Request, name: str, value: str) -> Request:
    where = _with(request.reading.get("where", {}), name, value)
    each = "" if request.each == name else request.each
    return replace(request, reading=_with(request.reading, "where", where), each=each)


def _each(request: Request, name: str, value: Any) -> Request:
    return replace(_where(request, name, ""), each=name)


def _option(request: Request, name: str, value: Any) -> Request:
    return replace(request, options=_with(request.options, name, value))


def _use(request: Request, name: str, value: bool) -> Request:
    # A study that is left out cannot be exempt.
    return replace(
        request if value else _exempt(request, name, False),
        reading=_listed(request.reading, "exclude", name, not value),
    )


def _exempt(request: Request, name: str, value: bool) -> Request:
    return replace(request, options=_listed(request.options, "exempt", name, value))


def _reset(request: Request, name: str, value: Any) -> Request:
    return Request(request.upload)


# Each takes the name and the value that the control sent.
SOURCES: dict[str, Callable[[str, Any], Upload]] = {
    "file": _dropped,
    "paste": _pasted,
    "example": _example,
}
EDITS: dict[str, Callable[[Request, str, Any], Request]] = {
    edit.__name__.lstrip("_"): edit
    for edit in (_reading, _where, _each, _option, _use, _exempt, _reset)
}
