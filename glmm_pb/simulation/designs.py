"""What a simulated meta-analysis looks like, and the paper's experiments."""

import hashlib
import json
from dataclasses import asdict, dataclass
from typing import Any

from glmm_pb.problem.effects import RandomEffects, check_effects
from glmm_pb.problem.families import family_of, measured
from glmm_pb.problem.options import MAX_BETA, Options, check_p
from glmm_pb.studies.checks import MAX_STUDIES, MAX_SUBJECTS, is_count
from glmm_pb.studies.kinds import KINDS
from glmm_pb.support.checks import check_number, check_whole
from glmm_pb.support.errors import InputError, require_choice

COUNT_KINDS = tuple(name for name, kind in KINDS.items() if kind.has_counts and kind.layouts)
EXPERIMENTS: dict[str, dict[str, Any]] = {
    "1": {"kind": "proportion", "model": "bn", "theta": -3},
    "2": {"kind": "odds_ratio", "model": "bn", "theta": -2},
    "3": {"kind": "odds_ratio", "model": "hn", "theta": -2},
    "rate": {"kind": "rate", "model": "pn", "theta": -3, "size": (250, 350)},
    "rate_ratio": {"kind": "rate_ratio", "model": "bn", "theta": -2, "size": (250, 350)},
}
TAUS = (0.05, 0.15, 0.3)
STUDIES = (15, 25, 50, 100)


def _range(name: str, ends: Any, whole: bool, least: float) -> tuple[float, float]:
    if isinstance(ends, str) or not hasattr(ends, "__len__") or len(ends) != 2:
        raise InputError(f"{name} = {ends!r} is not a range. Give two ends, such as (200, 400).")
    low, high = (check_number(name, end, least, MAX_SUBJECTS / 2) for end in ends)
    if low > high or (whole and (low % 1 or high % 1)):
        numbers = "whole numbers" if whole else "numbers"
        raise InputError(f"{name} = {ends!r} cannot be used. Give two {numbers}, the lower first.")
    return low, high


@dataclass(frozen=True, kw_only=True)
class Design:
    """One cell of a simulation: how its meta-analyses are drawn.

    Parameters
    ----------
    kind : {"odds_ratio", "rate_ratio", "proportion", "rate"}
        The kind of data.
    theta, tau : float
        The mean and standard deviation of the true effects.
    studies : int
        The number of studies, published or not.
    model : {"hn", "bn", "pn"}, optional
        The count model that makes the data and is fitted. The default is the kind's exact one, and
        "bn" for a risk ratio.
    p : float
        The expected share published.
    beta : float
        The slope of the selection function. Fits take their direction from its sign.
    null : float
        The value of θ that each study's t tests.
    size : (float, float)
        Each arm's subjects, or time, is uniform on this range.
    events : (int, int)
        For two-group data, the events in both arms together are uniform on this range.
    name : str
        A label for the output.
    measure : {"OR", "RR"}, optional
        What θ is, for the kind "odds_ratio".
    rule : {"probit", "step", "two_sided"}
        The rule by which studies are published. "step" takes only its direction from `beta`.
    random_effects : str or RandomEffects
        The shape of the true effects, which makes the data and is fitted.
    """

    kind: str
    theta: float
    tau: float
    studies: int
    model: str | None = None
    p: float = 0.6
    beta: float = 2.0
    null: float = 0.0
    size: tuple[float, float] = (200, 400)
    events: tuple[float, float] = (15, 25)
    name: str = "custom"
    measure: str | None = None
    rule: str = "probit"
    random_effects: str | RandomEffects = "normal"

    def __post_init__(self) -> None:
        require_choice("kind", self.kind, COUNT_KINDS)
        Options(measure=self.measure, rule=self.rule)
        # Stored runs resume, and seeds repeat, only if a design keeps the default that it had.
        model = self.model or ("bn" if self.measure == "RR" else None)
        family = family_of(measured(self.kind, self.measure), model)
        if family.cells is None or family.errors is not None:
            raise InputError(f"model = {model!r} has no counts to draw. Use a count model.")
        subjects = is_count(KINDS[self.kind].columns[1])
        check_number("studies", self.studies, 2, MAX_STUDIES)
        # Equal designs must compare and serialise alike, however their numbers were typed.
        checked = {
            "model": family.name,
            "measure": None if self.measure == "OR" else self.measure,
            "theta": check_number("theta", self.theta, -30, 30),
            "tau": check_number("tau", self.tau, 0, 5),
            "studies": check_whole("studies", self.studies, 2),
            "p": check_p(self.p),
            "beta": check_number("beta", self.beta, -MAX_BETA, MAX_BETA),
            "null": check_number("null", self.null, -30, 30),
            "size": _range("size", self.size, subjects, 1 if subjects else 1e-9),
            "events": _range("events", self.events, True, 0),
            "name": str(self.name),
            "random_effects": check_effects("random_effects", self.random_effects),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        arms = 1 if self.model == "bn" else 2
        if self.kind == "odds_ratio" and self.events[1] > arms * self.size[0]:
            raise InputError(
                f"Up to {self.events[1]:g} events do not fit in arms of {self.size[0]:g} subjects "
                f"under model {self.model}. Give a larger size or fewer events."
            )

    @classmethod
    def experiment(cls, name: str) -> list["Design"]:
        """Return the twelve cells of a preset experiment.

        Parameters
        ----------
        name : {"1", "2", "3", "rate", "rate_ratio"}
            One of the paper's three experiments, or of the two for rates.

        Returns
        -------
        list of Design
            τ of 0.05, 0.15 and 0.3, each with 15, 25, 50 and 100 studies.
        """
        require_choice("experiment", name, EXPERIMENTS)
        preset = EXPERIMENTS[name]
        return [cls(**preset, tau=tau, studies=n, name=name) for tau in TAUS for n in STUDIES]


def settings_of(design: Design) -> dict[str, Any]:
    """Return a design as it is stored. Fields that stored runs may lack are left out at default."""
    later = [("measure", None), ("rule", "probit"), ("random_effects", "normal")]
    return {name: x for name, x in asdict(design).items() if (name, x) not in later}


def direction_of(design: Design) -> str:
    """Return the direction in which the design's studies are selected."""
    return "negative" if design.beta < 0 else "positive"


def stream_of(design: Design) -> int:
    """Return a number that ties a cell's random draws to its design, not to its place in a run."""
    text = json.dumps({**settings_of(design), "name": None}, sort_keys=True)
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "big")
