"""Everything that a tab has chosen. The results and the code shown both come from it alone."""

import io
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from glmm_pb.app.fields import CONTROLS
from glmm_pb.problem.extras import Extras
from glmm_pb.problem.options import Options
from glmm_pb.support.advice import for_python, for_terminal, python_of
from glmm_pb.support.errors import InputError
from glmm_pb.support.system.shell import quoted

_DECLARED = Options.declared() | Extras.declared()


@dataclass(frozen=True, eq=False)
class Upload:
    """A file, held in memory. `refusal` says why its content was not taken."""

    name: str
    content: bytes = field(repr=False)
    example: str = ""
    refusal: str = ""

    def opened(self) -> io.BytesIO:
        """Return it as the reader takes it."""
        if self.refusal:
            raise InputError(self.refusal)
        stream = io.BytesIO(self.content)
        stream.name = self.name
        return stream


def _flags(options: Mapping[str, Any]) -> str:
    return "".join(f" {for_terminal(name, value)}" for name, value in options.items())


def _arguments(options: Mapping[str, Any]) -> str:
    return "".join(f", {for_python(name, value)}" for name, value in options.items())


@dataclass(frozen=True)
class Request:
    """A file, the options of `read_studies`, and those of the analysis as they were typed."""

    upload: Upload
    reading: Mapping[str, Any] = field(default_factory=dict)
    options: Mapping[str, Any] = field(default_factory=dict)
    # The column whose every value is an analysis of its own.
    each: str = ""

    @property
    def is_plain_example(self) -> bool:
        """Whether the studies are just what `load_example` gives."""
        return bool(self.upload.example) and not self.reading and not self.each

    def part(self, analyses: Mapping[str, str]) -> str:
        """Name the part of the file that is analysed, given the names of a review's analyses."""
        number = self.reading.get("analysis", "")
        names = [
            f"{number} {analyses.get(number, '')}".strip(),
            self.reading.get("subgroup", ""),
            *(f"{column}: {value}" for column, value in self.reading.get("where", {}).items()),
        ]
        return "; ".join(filter(None, names))

    def pick(self, *names: str) -> dict[str, Any]:
        """Return those of these options that are set, as keyword arguments."""
        found = {name: self.options[name] for name in names if name in self.options}
        return found | {x: CONTROLS[x].value_of(found[x]) for x in found if x in CONTROLS}

    def taken_by(self, command: str) -> dict[str, Any]:
        """Return the options that are set, and that a command takes."""
        return self.pick(*(name for name, (x, _) in _DECLARED.items() if command in x.commands))

    def model(self, command: str = "adjust") -> dict[str, Any]:
        """Return those of them that shape the model."""
        return {k: x for k, x in self.taken_by(command).items() if k in Options.declared()}

    @property
    def screening(self) -> dict[str, Any]:
        """The options of `screen`."""
        by = {"by": self.each} if self.each else {}
        return {**by, **self.reading, **self.model(), **self.pick("threshold")}

    def commands(self, *, several: bool) -> str:
        """Return the commands that give the same numbers, a line for each."""
        name = self.upload.name
        # A name that starts with a dash would pass for a flag.
        source = quoted(f"./{name}" if name.startswith("-") else name)
        if several:
            return f"glmm-pb screen {source}{_flags(self.screening)}"
        if self.is_plain_example:
            source = f"--example {self.upload.example}"
        names = ["sensitivity", "subgroups", "report"]
        if "by" not in self.options:
            names.remove("subgroups")
        lines = (
            f"glmm-pb {x} {source}{_flags({**self.reading, **self.taken_by(x)})}" for x in names
        )
        return "\n".join(lines) + " -o report.docx"

    def python(self, *, several: bool) -> str:
        """Return the Python that gives the same numbers."""
        name = python_of(self.upload.name)
        lines = ["import glmm_pb as pb", ""]
        if several:
            return "\n".join([*lines, f"print(pb.screen({name}{_arguments(self.screening)}))"])
        if self.is_plain_example:
            lines.append(f"studies = pb.load_example({python_of(self.upload.example)})")
        else:
            lines.append(f"studies = pb.read_studies({name}{_arguments(self.reading)})")
        threshold = _arguments(self.pick("threshold")).removeprefix(", ")
        lines.append(f"curve = pb.sensitivity(studies{_arguments(self.model())})")
        lines.append(f"print(curve.summary({threshold}))")
        if by := self.pick("by"):
            lines.append(f"print(pb.subgroups(studies{_arguments(by | self.model())}))")
        return "\n".join(lines)
