"""Which header holds what. When that is in doubt, the user is shown the mapping to type."""

import shlex
import unicodedata
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import product
from typing import Any

from glmm_pb.data.grid import Grid, text_of
from glmm_pb.data.kinds import MEANINGS
from glmm_pb.support.errors import InputError, require_choice
from glmm_pb.support.text import listing

Columns = Mapping[str, str]

# The header is looked for in this many rows.
HEADER_REACH = 50

# Each kind's slots. A slot takes any one of its roles, and prefers the first.
LAYOUTS = {
    "odds_ratio": (("y1",), ("n1", "f1"), ("y0",), ("n0", "f0")),
    "rate_ratio": (("y1",), ("t1",), ("y0",), ("t0",)),
    "proportion": (("y",), ("n", "f")),
    "rate": (("y",), ("t",)),
    "estimate": (("estimate",), ("se", "variance")),
}
_CONVENTIONS = {
    "y1": "y1 ai x1i tpos evente events1",
    "n1": "n1 n1i ne total1",
    "f1": "bi tneg",
    "t1": "t1 t1i timee",
    "y0": "y0 ci x2i cpos eventc events2",
    "n0": "n0 n2i nc total2",
    "f0": "di cneg",
    "t0": "t0 t2i timec",
    "y": "y xi",
    "n": "ni",
    "f": "mi",
    "t": "t ti",
    "estimate": "estimate yi te effect effectsize",
    "se": "se sei sete standarderror stderr stderror",
    "variance": "vi variance",
}
_ARMS = {
    "1": "treatment treated treat trt experimental intervention active",
    "0": "control controls ctrl placebo comparator",
}
_QUANTITIES = {
    "y": "events event cases deaths numberofevents",
    "n": "total totals n size samplesize patients participants subjects",
    "f": "nonevents nonevent noncases",
    "t": "time persontime personyears patientyears persondays patientdays",
}
_LABELS = "study studlab slab studyname studylabel studyid studyorsubgroup name author authors "
_LABELS += "firstauthor trial trialname label id"


def _roles() -> dict[str, str]:
    roles = {key: role for role, keys in _CONVENTIONS.items() for key in keys.split()}
    for letter, words in _QUANTITIES.items():
        roles |= dict.fromkeys(words.split(), letter)
        for digit, arms in _ARMS.items():
            for word, arm, noun in product(words.split(), arms.split(), ("", "group", "arm")):
                keys = arm + noun + word, word + arm + noun, f"{word}in{arm}{noun}"
                roles |= dict.fromkeys(keys, letter + digit)
    return roles


_ROLES = _roles()


@lru_cache(maxsize=1024)
def key_of(header: str) -> str:
    """Return a header without its case, spacing or punctuation."""
    # "Events (%)" holds no counts.
    text = unicodedata.normalize("NFKC", header).casefold().replace("%", "percent")
    return "".join(char for char in text if char.isalnum())


def familiarity(cells: Sequence[Any], columns: Columns) -> int:
    """Count the cells of a row that are headers we know, or that the user named."""
    named = {key_of(header) for header in columns.values()}
    keys = [key_of(text) for cell in cells if (text := text_of(cell))]
    return sum(key in _ROLES or key in named for key in keys)


def check_columns(columns: Any) -> dict[str, str]:
    """Return the user's mapping from roles to headers."""
    if not isinstance(columns, Mapping | None):
        raise InputError('columns must be a dict from roles to headers, such as {"y1": "deaths"}.')
    for role in columns or ():
        require_choice("a role in columns", role, MEANINGS)
    return {role: text_of(header) for role, header in (columns or {}).items()}


def find_header(grid: Grid, columns: Columns) -> tuple[int, list[str]]:
    """Return the header's row number and its names. Arms named in the row above join them."""
    top = grid.rows[:HEADER_REACH]
    at = max(
        range(len(top)),
        key=lambda k: (
            known := familiarity(top[k].cells, columns),
            0 if known else len(top[k].texts),
        ),
    )
    names = [text_of(cell) for cell in top[at].cells]
    plain = [key_of(name) for name in names if _ROLES.get(key_of(name)) in _QUANTITIES]
    if at and len(set(plain)) < len(plain):
        arm = ""
        for k, name in enumerate(names):
            arm = text_of(top[at - 1][k]) or arm
            if key_of(name) in plain:
                names[k] = f"{arm} {name}".strip()
    return at, names


def _to_type(mapping: Columns) -> str:
    flags = " ".join(f"--column {shlex.quote(f'{role}={name}')}" for role, name in mapping.items())
    return f"    columns={dict(mapping)!r}\n    {flags}"


def _locate(names: list[str], columns: Columns) -> dict[str, int]:
    chosen: dict[str, int] = {}
    for role, header in columns.items():
        found = [k for k, name in enumerate(names) if name == header]
        found = found or [k for k, name in enumerate(names) if key_of(name) == key_of(header)]
        if len(found) > 1:
            raise InputError(f"Several columns are headed {header!r}. Rename all but one.")
        if not found:
            raise InputError(f"There is no column {header!r} for {role}. The headers are {names}.")
        if found[0] in chosen.values():
            raise InputError(f"Column {header!r} is given two roles. Give each its own column.")
        chosen[role] = found[0]
    return chosen


def _unknown(names: list[str], found: Mapping[str, list[int]], kinds: Sequence[str]) -> InputError:
    def filled(slot: tuple[str, ...]) -> tuple[str, str]:
        return next(((r, names[found[r][0]]) for r in slot if r in found), (slot[0], "HEADER"))

    def fit(kind: str) -> int:
        return sum(any(role in found for role in slot) for slot in LAYOUTS[kind])

    mapping = dict(map(filled, LAYOUTS[max(kinds, key=fit)]))
    missing = [f"{MEANINGS[role]} ({role})" for role in mapping if role not in found]
    return InputError(
        f"No column was recognised as the {listing(missing)}. The headers are {names}. "
        f"Name the columns like this, with yours in place of HEADER:\n{_to_type(mapping)}\n"
        "Other kinds of data take: y1 n1 y0 n0; y1 t1 y0 t0; y n; y t; or estimate se."
    )


def _readings(
    kind: str, found: Mapping[str, list[int]], chosen: Mapping[str, int]
) -> list[dict[str, int]]:
    """Return every way to fill a kind's slots."""
    options = []
    for slot in LAYOUTS[kind]:
        roles = [r for r in slot if r in chosen] or [r for r in slot if r in found]
        options.append([(role, k) for role in roles[:1] for k in found[role]])
    return [dict(pairs) for pairs in product(*options)]


def assign(names: list[str], columns: Columns) -> tuple[str, dict[str, int], dict[str, int]]:
    """Return the kind of data, the column for each role, and non-event columns to check them by."""
    chosen = _locate(names, columns)
    found = defaultdict(list, {role: [k] for role, k in chosen.items()})
    # If the user overrules a header, as when swapping arms, its neighbours cannot be trusted.
    overruled = any(
        _ROLES.get(key_of(names[k]), role)[-1] + role[-1] in ("01", "10")
        for role, k in chosen.items()
    )
    for k, name in enumerate(names):
        role = _ROLES.get(key_of(name))
        if role and role not in chosen and k not in chosen.values() and not overruled:
            found[role].append(k)
    roles = {kind: {role for slot in slots for role in slot} for kind, slots in LAYOUTS.items()}
    kinds = [kind for kind in LAYOUTS if set(chosen) - {"study"} <= roles[kind]]
    if not kinds:
        raise InputError(
            f"The roles {list(chosen)} belong to no one kind of data. Give one kind's."
        )

    # Two arms come before one, and counts before estimates, but never in place of a broken layout.
    for tier in (("odds_ratio", "rate_ratio"), ("proportion", "rate"), ("estimate",)):
        tier_kinds = [kind for kind in tier if kind in kinds]
        readings = [(kind, r) for kind in tier_kinds for r in _readings(kind, found, chosen)]
        begun = {role for kind in tier_kinds for role in roles[kind] if role in found}
        if readings or (len(begun) >= 2 and any(role[0] == "y" for role in begun)):
            break
    if not readings:
        raise _unknown(names, found, tier_kinds if len(begun) >= 2 else kinds)
    if len(readings) > 1:
        typed = [_to_type({role: names[k] for role, k in r.items()}) for _, r in readings[:8]]
        if len(set(typed)) < len(typed):
            raise InputError(f"Some of the headers {names} repeat. Give each column its own name.")
        ways = "\nor\n".join(typed)
        raise InputError(f"The columns can be read in more than one way. Choose one:\n{ways}")
    kind, reading = readings[0]
    spare = {r: found[r][0] for r in roles[kind] - set(reading) if r[0] == "f" and r in found}
    return kind, reading, {r: k for r, k in spare.items() if f"n{r[1:]}" not in chosen}


def label_column(names: list[str], columns: Columns, wordy: Sequence[int]) -> int | None:
    """Return the column of study labels. `wordy` lists the unused columns that hold text."""
    if "study" in columns:
        return _locate(names, {"study": columns["study"]})["study"]
    keys = [key_of(name) for name in names]
    known = [keys.index(key) for key in _LABELS.split() if key in keys]
    # R's write.csv puts the row names in a first column with no header.
    return next(iter([*known, *wordy, *[0] * (keys[0] in ("", "unnamed0"))]), None)
