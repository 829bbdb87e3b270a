"""A seeded generator of extraction sheets, which crosses the habits that real ones have."""

import csv
import io
import warnings
from dataclasses import dataclass

import numpy as np
import openpyxl

import glmm_pb as pb

# The reader was built on the first set of names, and measured on the second.
NAMES = {
    "built on": (
        [
            ("Apixaban", "Warfarin"),
            ("TXA", "Placebo"),
            ("Intervention", "Control"),
            ("Surgery", "Conservative treatment"),
            ("Drain", "No drain"),
            ("High dose", "Low dose"),
            ("Aspirin plus clopidogrel", "Aspirin"),
            ("Exercise", "Usual care"),
            ("N-acetylcysteine", "Saline"),
            ("Total hip replacement", "Hemiarthroplasty"),
        ],
        ["Death", "Major bleeding", "Adverse events", "Treatment failure", "Mortality 1 year"],
        ["Length of stay", "Pain score", "Mean arterial pressure", "Operating time"],
    ),
    "fresh": (
        [
            ("Ticagrelor", "Prasugrel"),
            ("Vitamin D", "Matching placebo"),
            ("Experimental", "Comparator"),
            ("Laparoscopic repair", "Open repair"),
            ("Antibiotics", "No antibiotics"),
            ("Restrictive transfusion", "Liberal transfusion"),
            ("CBT", "Waiting list"),
            ("PCI", "Medical therapy"),
            ("5-FU", "Observation"),
            ("Tight control", "Standard control"),
            ("Early mobilisation", "Bed rest"),
            ("Omega-3", "Olive oil"),
        ],
        [
            "Reoperation",
            "Wound infection",
            "MI",
            "Readmission at 30 days",
            "Seizure control",
            "Falls",
        ],
        ["Blood loss", "Quality of life", "HbA1c", "Time to recovery", "Heart rate"],
    ),
}
STYLES = {
    "arm first": lambda o, a, q: [f"{o} {a} {q}"],
    "arm last": lambda o, a, q: [f"{o} {q} ({a})"],
    "quantity first": lambda o, a, q: [f"{q} {o} - {a}" if q or o else a],
    "snake": lambda o, a, q: ["_".join(f"{o} {q} {a}".lower().split())],
    "arms above": lambda o, a, q: [a, f"{o} {q}"],
    "outcomes above": lambda o, a, q: [o or q, a if not o else f"{a} {q}"],
    "three rows": lambda o, a, q: [o, a, q],
}
ARRANGEMENTS = ["alone", "across", "column", "merged column", "headings", "stacked", "tabs"]
WORDS = [("events", "total"), ("n", "N"), ("Events", "N"), ("cases", "sample size")]
AUTHORS = "Ames Baker Chen Díaz Evans Fox O'Gara Huang Iqbal Jones Kim López".split()  # noqa: SIM905
CLUTTER = {
    "Year": lambda rng: int(rng.integers(1995, 2024)),
    "Country": lambda rng: str(rng.choice(["UK", "India", "Brazil"])),
    "Mean age": lambda rng: round(rng.uniform(40, 80), 1),
    "Follow-up (weeks)": lambda rng: int(rng.integers(2, 30)),
    "Risk of bias": lambda rng: str(rng.choice(["Low", "High", "Unclear"])),
}


@dataclass
class Invented:
    """A sheet, one outcome of it, and that outcome's right reading."""

    habits: dict
    tabs: dict
    outcome: str | None
    arms: tuple
    expected: list
    # The options with which nothing is guessed.
    exact: dict

    def source(self):
        if self.habits["saved"] == "xlsx":
            book = openpyxl.Workbook()
            book.remove(book.active)
            for title, rows in self.tabs.items():
                sheet = book.create_sheet(title)
                for row in rows:
                    sheet.append(row)
            book.save(file := io.BytesIO())
            return io.BytesIO(file.getvalue())
        (rows,) = self.tabs.values()
        text = io.StringIO()
        width = max(map(len, rows))
        writer = csv.writer(text, delimiter="\t" if self.habits["saved"] == "pasted" else ",")
        writer.writerows([*row, *[None] * (width - len(row))] for row in rows)
        return io.StringIO(text.getvalue())


def _cells(kind, habits):
    """Return each column of an arm as its header's word, its roles, and what writes its cell."""
    events, total = habits["words"]
    size = (total, ["n"], lambda x: x[-1])
    if kind == "means":
        mark = {"apart": "", "joined": "{} ({})", "annotated": "{} ± {}"}[habits["cells"]]
        if mark:
            return [("mean (SD)", ["mean", "sd"], lambda x: mark.format(*x)), size]
        return [("mean", ["mean"], lambda x: x[0]), ("SD", ["sd"], lambda x: x[1]), size]
    if habits["cells"] == "joined":
        return [("n/N", ["y", "n"], lambda x: "{}/{}".format(*x))]
    if habits["cells"] == "annotated":
        return [("n (%)", ["y"], lambda x: f"{x[0]} ({100 * x[0] / x[1]:.1f})"), size]
    return [(events, ["y"], lambda x: x[0]), size]


def _table(rng, habits, outcomes, arms, studies, clutter):
    """Return the header's rows, the studies' rows, and each outcome's roles."""
    by_arm = habits["arm rows"]
    order = [1, 0] if habits["control first"] else [0, 1]
    named = len(outcomes) > 1
    columns = []
    for name, (kind, _) in outcomes.items():
        for arm in [None] if by_arm else order:
            for word, roles, write in _cells(kind, habits):
                shared = named and habits["shared totals"] and roles == ["n"]
                if not (shared and any(x[0] is None and x[1] == arm for x in columns)):
                    columns.append((None if shared else name, arm, word, roles, write))
    columns.sort(key=lambda x: x[0] is not None)
    style = (lambda o, a, q: [f"{o} {q}"]) if by_arm else STYLES[habits["style"]]
    if habits["style"] == "arms above" and not by_arm:
        columns.sort(key=lambda x: order.index(x[1]))
    lead = ["Study", *clutter[:1], *["Arm"] * by_arm]
    paths = [
        [
            " ".join(x.split())
            for x in style(name * named if name else "", "" if by_arm else arms[arm], word)
        ]
        for name, arm, word, _, _ in columns
    ]
    paths = [[x or "Size" for x in path] if named else list(filter(None, path)) for path in paths]
    header = []
    for level in range(len(paths[0])):
        last = level == len(paths[0]) - 1
        merged = [
            k and not last and x[: level + 1] == paths[k - 1][: level + 1]
            for k, x in enumerate(paths)
        ]
        own = [None if gone else path[level] for gone, path in zip(merged, paths, strict=True)]
        labelled = level == 0 if habits["label on top"] else last
        header.append(
            [
                *(x if labelled else None for x in lead),
                *own,
                *(x if labelled else None for x in clutter[1:]),
            ]
        )
    rows = []
    first = next(iter(outcomes))
    for k, (study, facts) in enumerate(studies.items()):
        for row_arm in order if by_arm else [None]:
            cells = [
                write(outcomes[name or first][1][k][arm if row_arm is None else row_arm])
                for name, arm, _, _, write in columns
            ]
            once = habits["label once"] and by_arm and row_arm != order[0]
            start = (
                [None] * (1 + len(clutter[:1]))
                if once
                else [study, *(facts[x] for x in clutter[:1])]
            )
            rows.append(
                [
                    *start,
                    *(arms[row_arm] for _ in range(by_arm)),
                    *cells,
                    *(facts[x] for x in clutter[1:]),
                ]
            )
    roles = {
        outcome: {"study": 1, **({"arm": len(lead)} if by_arm else {})}
        | {
            role + ("" if by_arm else "10"[arm]): len(lead) + k + 1
            for k, (name, arm, _, own, _) in sorted(
                enumerate(columns), key=lambda x: x[1][0] is not None
            )
            for role in own
            if name in (None, outcome)
        }
        for outcome in outcomes
    }
    return header, rows, roles


def invent(seed, names="built on"):
    rng = np.random.default_rng(seed)

    def pick(choices):
        return list(choices)[rng.integers(len(choices))]

    pairs, counted, measured = NAMES[names]
    arms = pick(pairs)
    habits = {"style": pick(STYLES), "outcomes": pick(ARRANGEMENTS), "words": pick(WORDS)}
    habits |= {"cells": pick(["apart", "apart", "joined", "annotated"])}
    habits |= {"saved": "xlsx" if habits["outcomes"] == "tabs" else pick(["xlsx", "csv", "pasted"])}
    habits |= {
        x: rng.random() < 0.25 for x in ("arm rows", "control first", "title", "footnote", "sum")
    }
    habits |= {x: rng.random() < 0.5 for x in ("shared totals", "label on top", "label once")}
    arranged = habits["outcomes"]
    clutter = [x for x in CLUTTER if rng.random() < 0.3]
    clutter = rng.permutation(clutter).tolist()
    labels = rng.permutation(AUTHORS)[: rng.integers(4, 10)].tolist()
    studies = {
        f"{x} {1990 + 3 * k}": {y: CLUTTER[y](rng) for y in clutter} for k, x in enumerate(labels)
    }
    sizes = rng.integers(30, 400, (len(studies), 1)) + rng.integers(-6, 7, (len(studies), 2))
    kinds = [
        pick(["events", "events", "means"])
        for _ in range(1 if arranged == "alone" else rng.integers(2, 4))
    ]
    # Outcomes under one header have one kind.
    kinds = kinds if arranged in ("across", "stacked", "tabs") else kinds[:1] * len(kinds)
    titles = {
        "events": rng.permutation(counted).tolist(),
        "means": rng.permutation(measured).tolist(),
    }

    def results(kind, n):
        if kind == "events":
            return [int(rng.binomial(n, 0.12)), n]
        return [round(rng.normal(20, 3), 1), round(rng.uniform(4, 6), 1), n]

    outcomes = {
        titles[x].pop(): (x, [[results(x, n) for n in own] for own in sizes.tolist()])
        for x in kinds
    }
    wanted = pick(outcomes)
    sheet = [["Data extraction form"], []] if habits["title"] else []
    tabs = {}
    together = arranged in ("alone", "across")
    for k, part in enumerate([outcomes] if together else [{x: y} for x, y in outcomes.items()]):
        header, rows, roles = _table(rng, habits, part, arms, studies, clutter)
        name = next(iter(part))
        if arranged.endswith("column"):
            labelled = 0 if habits["label on top"] else len(header) - 1
            header = [["Outcome" if j == labelled else None, *x] for j, x in enumerate(header)]
            rows = [[None if j and arranged != "column" else name, *x] for j, x in enumerate(rows)]
            roles = {name: {role: j + 1 for role, j in roles[name].items()}}
        sheet = [] if arranged == "tabs" else sheet
        sheet += [[]] * bool(k) + [[name]] if arranged == "stacked" else []
        sheet += header if not k or arranged in ("stacked", "tabs") else []
        sheet += [[name]] if arranged == "headings" else []
        if wanted in part:
            exact = {"columns": roles[wanted], "rows": f"{len(sheet) + 1}-{len(sheet) + len(rows)}"}
            exact |= {"sheet": name} if arranged == "tabs" else {}
            exact |= {"control": arms[1]} if habits["arm rows"] else {}
        sheet += rows
        if habits["sum"] and not habits["arm rows"] and not arranged.endswith("column"):
            counts = {j - 1 for own in roles.values() for role, j in own.items() if role[0] in "yn"}
            cells = [[row[j] for row in rows] for j in range(1, len(rows[0]))]
            sheet.append(
                [
                    "Total",
                    *(
                        sum(x) if j in counts and type(x[0]) is int else None
                        for j, x in enumerate(cells, 1)
                    ),
                ]
            )
        tabs[name if arranged == "tabs" else "Sheet1"] = sheet
    sheet += [[], ["NR, not reported; data were taken from the main publication"]] * habits[
        "footnote"
    ]
    expected = [[x, *a, *b] for x, (a, b) in zip(studies, outcomes[wanted][1], strict=True)]
    return Invented(habits, tabs, None if arranged == "alone" else wanted, arms, expected, exact)


def verdict(sheet, /, **options):
    """Return how a reading went: "right", "asked", "warned" or, if in silence, "wrong"."""
    with warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always")
        try:
            studies = pb.read_studies(sheet.source(), **options)
        except pb.InputError:
            return "asked"
    rows = studies.table.to_numpy().tolist()
    if rows == sheet.expected:
        return "right"
    # Unasked, another outcome is no wrong reading if the result bears that outcome's name.
    another = not options and studies._outcome not in ("", sheet.outcome)
    return "warned" if raised else "asked" if another and sheet.outcome else "wrong"


def verdicts(seed, names):
    sheet = invent(seed, names)
    return {
        "unaided": verdict(sheet),
        "told": verdict(sheet, analysis=sheet.outcome, control=sheet.arms[1]),
        "exact": verdict(sheet, **sheet.exact),
    }
