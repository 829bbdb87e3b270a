"""Measure the normal approximation of P(select | size) against the exact sum."""

import numpy as np
import pytensor
import pytensor.tensor as pt

import glmm_pb as pb

SIZES, SHARES, TAU, BETA = (50, 300, 1000, 10_000), (0.9, 0.6, 0.3, 0.1), 0.3, 2.0


def two_arms(n, size):
    events = round(n / 15)
    return {"y1": [0, 0], f"{size}1": [n, n], "y0": [events] * 2, f"{size}0": [n, n]}


# The effects and event rates of the paper's simulations, then a milder effect.
CASES = {
    "`hn`, odds ratio": ("hn", -2, lambda n: two_arms(n, "n")),
    "`bn`, odds ratio": ("bn", -2, lambda n: two_arms(n, "n")),
    "`bn`, rate ratio": ("bn", -2, lambda n: two_arms(n, "t")),
    "`bn`, proportion": ("bn", -3, lambda n: {"y": [1, 1], "n": [n, n]}),
    "`pn`, rate": ("pn", -3, lambda n: {"y": [1, 1], "t": [n, n]}),
    "`hn`, odds ratio, θ = −0.5": ("hn", -0.5, lambda n: two_arms(n, "n")),
}


def main(inputs, workers):
    exact, approximate, theta, p = pt.dmatrix(), pt.dmatrix(), pt.dscalar(), pt.dscalar()
    alpha = pb.ops.solve_alpha(exact, theta, TAU, BETA, p)
    error = pb.ops.p_select(approximate, theta, TAU, alpha, BETA)[0] / p - 1
    error_of = pytensor.function([exact, approximate, theta, p], error, mode="FAST_COMPILE")
    print(f"| model | size of an arm | {' | '.join(f'p = {p}' for p in SHARES)} |")
    print("|---" * (2 + len(SHARES)) + "|")
    for name, (model, effect, studies) in CASES.items():
        for n in SIZES:
            designs = [
                pb.ops.prepare(studies(n), model=model, selection=selection)[0]
                for selection in ("exact", "approximate")
            ]
            errors = 100 * np.array([error_of(*designs, effect, share) for share in SHARES])
            print(f"| {name} | {n:,} | {' | '.join(f'{e:+.1f}' for e in errors)} |")
