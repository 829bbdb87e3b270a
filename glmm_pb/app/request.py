"""What is asked of one outcome. Its results, and the code that is shown, come from that alone."""

import io
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from glmm_pb.app.fields import value_of
from glmm_pb.app.typed import Typed
from glmm_pb.problem.extras import Extras
from glmm_pb.problem.options import Options
from glmm_pb.problem.pose import named_by
from glmm_pb.studies.kinds import MEASURES, measures_of
from glmm_pb.studies.studies import Studies, other_columns, scale_of
from glmm_pb.support.advice import command_line, for_python, python_of
from glmm_pb.support.errors import InputError
from glmm_pb.support.shell import quoted

_DECLARED = Options.declared() | Extras.declared()
# Risk differences are not modelled, and the risk ratio is the nearest measure that is.
_OPENS_AS = {"RR": "RR", "RD": "RR"}


@dataclass(frozen=True)
class Upload:
    """A file, held in memory. `refusal` says why its content was not taken."""

    name: str
    content: bytes = field(repr=False, compare=False)
    example: str = ""
    refusal: str = ""
    # The plain table from which it was written, if it was.
    table: Typed | None = field(default=None, repr=False, compare=False)
    # Tells it from any other, without a look at its content.
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def opened(self) -> io.BytesIO:
        """Return it as the reader takes it."""
        if self.refusal:
            raise InputError(self.refusal)
        stream = io.BytesIO(self.content)
        stream.name = self.name
        return stream

    def is_like(self, other: "Upload") -> bool:
        """Say whether another is this one, mended. Pasted cells are known by their first line."""
        pasted = self.name.startswith("pasted.")
        heads = {x.content.partition(b"\n")[0] for x in (self, other)}
        return self.name == other.name and not self.example and (not pasted or len(heads) == 1)

    @property
    def typed(self) -> str:
        """Its name in a command. One that starts with a dash would pass for a flag."""
        return quoted(f"./{self.name}" if self.name.startswith("-") else self.name)


def _arguments(options: Mapping[str, Any]) -> str:
    return "".join(f", {for_python(name, value)}" for name, value in options.items())


@dataclass(frozen=True)
class Request:
    """A file, the options of `read_studies`, and those of the analysis, as they were typed."""

    upload: Upload
    reading: Mapping[str, Any] = field(default_factory=dict)
    options: Mapping[str, Any] = field(default_factory=dict)
    # Whether its threshold was set for every outcome, and so is a ratio.
    shares_threshold: bool = False

    @property
    def is_plain_example(self) -> bool:
        """Whether the studies are just what `load_example` gives."""
        return bool(self.upload.example) and not self.reading

    @property
    def read_with(self) -> dict[str, Any]:
        """The keyword arguments of `read_studies`."""
        return {name: value_of(name, typed) for name, typed in self.reading.items()}

    @property
    def to_read(self) -> Self:
        """The part of it that decides how the sheet is read. With clusters, a label may repeat."""
        return replace(self, options=self.pick("cluster"))

    def suited_to(self, studies: Studies) -> Self:
        """Return it in the review's own measure if none suits, and without choices that lapsed."""
        options = dict(self.options)
        if options.get("measure") not in measures_of(studies.kind):
            options["measure"] = _OPENS_AS.get(studies._measure)
        if MEASURES.get(options["measure"] or "") == studies.kind:
            del options["measure"]
        options["exempt"] = [x for x in options.get("exempt", ()) if named_by(studies, x).any()]
        if self.shares_threshold and not scale_of(studies).is_ratio:
            options.pop("threshold", None)
        if options.get("by") not in other_columns(studies):
            options.pop("by", None)
        return replace(self, options={name: x for name, x in options.items() if x})

    def pick(self, *names: str) -> dict[str, Any]:
        """Return those of these options that are set, as keyword arguments."""
        return {name: value_of(name, self.options[name]) for name in names if name in self.options}

    def taken_by(self, command: str) -> dict[str, Any]:
        """Return the options that are set, and that a command takes."""
        return self.pick(*(name for name, (x, _) in _DECLARED.items() if command in x.commands))

    def model(self) -> dict[str, Any]:
        """Return those of them that shape the model."""
        return {k: x for k, x in self.taken_by("adjust").items() if k in Options.declared()}

    def command(self, name: str) -> str:
        """Return one command that gives the same numbers."""
        source = f"--example {self.upload.example}" if self.is_plain_example else self.upload.typed
        return command_line(name, source, {**self.read_with, **self.taken_by(name)})

    def commands(self, *, report: bool) -> str:
        """Return the commands that give the same numbers, a line for each."""
        lines = [self.command("sensitivity")]
        lines += [self.command("subgroups")] if "by" in self.options else []
        lines += [f"{self.command('report')} -o report.docx"] if report else []
        return "\n".join(lines)

    def python(self) -> str:
        """Return the Python that gives the same numbers, once the package is imported."""
        lines = [
            f"studies = pb.read_studies({python_of(self.upload.name)}{_arguments(self.read_with)})"
        ]
        if "cluster" in self.options and not self.reading:
            # Read apart from the analysis, the sheet's repeated labels would be queried.
            lines = [f"studies = {python_of(self.upload.name)}"]
        if self.is_plain_example:
            lines = [f"studies = pb.load_example({python_of(self.upload.example)})"]
        threshold = _arguments(self.pick("threshold")).removeprefix(", ")
        lines.append(f"curve = pb.sensitivity(studies{_arguments(self.model())})")
        lines.append(f"print(curve.summary({threshold}))")
        if by := self.pick("by"):
            lines.append(f"print(pb.subgroups(studies{_arguments(by | self.model())}))")
        return "\n".join(lines)


def code_of(requests: Sequence[Request], *, several: bool) -> dict[str, str]:
    """Return the commands and the Python for one outcome, or for each of a review's."""
    commands = (x.commands(report=not several) for x in requests)
    scripts = ["import glmm_pb as pb", *(request.python() for request in requests)]
    return {"commands": "\n".join(commands), "python": "\n\n".join(scripts)}
