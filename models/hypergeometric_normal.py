"""Odds ratios, exactly: given a trial's events, the treated arm's share is hypergeometric.

This file also writes out the constraint on p, which the others take from `ops.constrain_alpha`.
"""

import pymc as pm

import glmm_pb as pb
from glmm_pb import ops

STUDIES = pb.load_example("catheters")


def make_model(studies, p, p_tolerance=0.01):
    design, y = ops.prepare(studies, model="hn")
    with pm.Model(coords={"study": studies.labels}) as model:
        theta = pm.Normal("theta", 0, 2.82)  # log odds ratio
        tau = pm.HalfNormal("tau", 0.5)
        # Studies that favour the treatment, with a lower t, are published more often.
        beta = pm.TruncatedNormal("beta", mu=0, sigma=2, upper=0)

        # The free variable is the implied logit p, and alpha follows from it.
        offset = pm.Normal("logit_p_offset")
        logit_p = pm.math.logit(p) + p_tolerance * offset
        alpha = ops.solve_alpha(design, theta, tau, beta, pm.math.invlogit(logit_p))
        p_select = ops.p_select(design, theta, tau, alpha, beta)
        pm.Deterministic("alpha", alpha)
        pm.Deterministic("p_select", p_select, dims="study")
        gap = pm.math.logit(1 / (1 / p_select).mean()) - pm.math.logit(p)
        # The penalty on the gap achieved takes the place of the offset's own density.
        pm.Potential("p_constraint", -0.5 * (gap / p_tolerance) ** 2 + 0.5 * offset**2)

        ops.Published("y", design, theta, tau, alpha, beta, observed=y, dims="study")
    return model


if __name__ == "__main__":
    with make_model(STUDIES, p=0.7):
        idata = pm.sample(500, tune=500, chains=2, target_accept=0.9, random_seed=1, quiet=True)
    for name in ("theta", "tau", "beta", "alpha"):
        draws = idata["posterior"][name]
        lower, upper = draws.quantile([0.025, 0.975]).values
        print(f"{name} = {float(draws.mean()):.2f} ({lower:.2f}, {upper:.2f})")
