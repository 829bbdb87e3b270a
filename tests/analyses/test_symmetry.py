"""Neither the order of the rows nor the names of categories may change any analysis."""

import numpy as np
import pandas as pd
import pytest

import glmm_pb as pb

NAMES = {"north": "zenith", "south": "middle", "west": "apex"}


def trials(seed):
    rng = np.random.default_rng([361, seed])
    n = rng.integers(40, 500, 12)
    risk = rng.uniform(0.01, 0.25, 12)
    return pd.DataFrame(
        {
            "study": [f"Trial {k}" for k in range(12)],
            "y1": rng.binomial(n, risk * np.exp(rng.normal(-0.5, 0.4, 12))),
            "n1": n,
            "y0": rng.binomial(n, risk),
            "n0": n,
            "region": np.repeat(list(NAMES), [6, 4, 2]),
        }
    )


def numbers(table, key=None):
    if key is not None:
        table = table.replace({new: old for old, new in NAMES.items()})
        table = table.sort_values(key, kind="stable")
    return table.select_dtypes("number").to_numpy(float, na_value=np.nan)


def by_subgroup(table):
    result = pb.subgroups(table, by="region", p=[1, 0.6])
    return np.append(numbers(result.table, "subgroup"), numbers(result.adjusted, "subgroup"))


def adjusted(table, **options):
    answer = pb.adjust(table, p=0.6, **options)
    parts = numbers(answer.ways), numbers(answer.table), numbers(answer.study_effects, "study")
    return np.concatenate([[answer.theta, answer.tau], *map(np.ravel, parts)])


ANALYSES = {
    "sensitivity": lambda x: numbers(pb.sensitivity(x, p=[1, 0.6]).table),
    "step": lambda x: numbers(pb.fit(x, p=0.6, rule="step").table),
    "risk ratio": lambda x: numbers(pb.fit(x, p=0.6, measure="RR").table),
    "moderators": lambda x: numbers(pb.fit(x, p=0.6, moderators="region").table),
    "adjust": adjusted,
    "adjust a risk ratio": lambda x: adjusted(x, measure="RR"),
    "unreported": lambda x: numbers(pb.adjust(x, sizes=[100, 400]).unreported.ways),
    "subgroups": by_subgroup,
    "screen": lambda x: numbers(pb.screen(x, by="region", workers=1).table, "analysis"),
    "leave_one_out": lambda x: numbers(
        pb.leave_one_out(x.query("n1 < 250"), workers=1).table, "study"
    ),
    "classical": lambda x: numbers(pb.classical(x).table),
    "heckman": lambda x: numbers(pb.heckman_sensitivity(x, p_min=0.5).table),
    "registry": lambda x: numbers(pb.registry_fit(x, sizes=[100, 400]).table),
    "bound": lambda x: numbers(pb.worst_case_bound(x).table),
    "funnel": lambda x: [f(x).t for f in (pb.egger_test, pb.harbord_test, pb.peters_test)],
    "trim_and_fill": lambda x: pb.trim_and_fill(x).theta,
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", ANALYSES)
def test_shuffled_rows_and_renamed_categories_give_the_same(name, seed):
    table = trials(seed)
    other = table.sample(frac=1, random_state=seed).replace(NAMES)
    np.testing.assert_allclose(ANALYSES[name](other), ANALYSES[name](table), rtol=1e-3, atol=1e-4)
