"""An option is one field of a dataclass. Its check, flag, help and control come from that."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import MISSING, dataclass, field, fields
from typing import Any, ClassVar, Self

from glmm_pb.support.checks import check_switch
from glmm_pb.support.errors import require_choice

Check = Callable[[str, Any], Any]

# What a flag takes, as argparse has it.
TEXT: Mapping[str, Any] = {}
NUMBER = {"type": float}
WHOLE = {"type": int}
SWITCH = {"action": "store_true"}
NUMBERS = {"type": float, "nargs": "+"}
TEXTS = {"action": "extend", "nargs": "+"}
REPEATED = {"action": "append"}


@dataclass(frozen=True)
class Control:
    """How the page offers an option: as a menu if it has `titles`, whose first is the default."""

    label: str
    help: str
    titles: Mapping[str, str] = field(default_factory=dict)
    # The option's value for each of the menu's, if that is not the same text.
    values: Mapping[str, Any] = field(default_factory=dict)
    # Whether it suits a kind of data, which is None for a whole review.
    suits: Callable[[Any], bool] = lambda kind: True


@dataclass(frozen=True)
class Option:
    """What a field declares."""

    takes: Mapping[str, Any]
    help: str
    # The commands that have its flag, between spaces, and those that have it only to refuse it.
    commands: str
    refused_by: str = ""
    metavar: str | None = None
    choices: Collection[str] | None = None
    # Returns the value as it is kept. By default that is a check of `choices`, or of a switch.
    check: Check | None = None
    # How the flag differs in some commands.
    variants: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    control: Control | None = None

    def checked(self, name: str, value: Any) -> Any:
        """Return a value as it is kept, or raise an `InputError`."""
        if self.check is not None:
            return self.check(name, value)
        if self.choices is not None:
            require_choice(name, value, self.choices)
        return check_switch(name, value) if self.takes == SWITCH else value


def declare(default: Any, takes: Mapping[str, Any], help: str, commands: str, **rest: Any) -> Any:
    """Return the field of an option. `rest` are those of `Option`."""
    return field(default=default, metadata={"option": Option(takes, help, commands, **rest)})


class Chosen:
    """A frozen dataclass of options, which checks them as it is made."""

    # Its heading in a command's help.
    title: ClassVar[str]

    @classmethod
    def declared(cls) -> dict[str, tuple[Option, Any]]:
        """Return each option's declaration and default."""
        own = fields(cls)  # type: ignore[arg-type]
        return {x.name: (x.metadata["option"], x.default) for x in own if x.metadata}

    @classmethod
    def among(cls, given: Mapping[str, Any]) -> Self:
        """Return the options found among a function's arguments, or a command's."""
        names = (option.name for option in fields(cls))  # type: ignore[arg-type]
        return cls(**{name: given[name] for name in names if name in given})

    @property
    def chosen(self) -> dict[str, Any]:
        """Each option that a user can give, with its value."""
        return {name: getattr(self, name) for name in self.declared()}

    def __post_init__(self) -> None:
        for name, (option, default) in self.declared().items():
            value = getattr(self, name)
            if value is not default or default is MISSING:
                self._settle(**{name: option.checked(name, value)})

    def _settle(self, **checked: Any) -> None:
        for name, value in checked.items():
            object.__setattr__(self, name, value)
