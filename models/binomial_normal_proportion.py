"""Proportions: each study's events are binomial."""

import pymc as pm

import glmm_pb as pb
from glmm_pb import ops

STUDIES = pb.load_example("vasospasm")


def make_model(studies, p, p_tolerance=0.01):
    design, y = ops.prepare(studies, model="bn")
    with pm.Model(coords={"study": studies.labels}) as model:
        theta = pm.Normal("theta", 0, 5)  # logit proportion
        tau = pm.HalfNormal("tau", 1)
        # Studies that show more than half of patients improving are published more often.
        beta = pm.TruncatedNormal("beta", mu=0, sigma=2, lower=0)

        # The free variable is the implied logit p, and alpha follows from it.
        logit_p = pm.math.logit(p) + p_tolerance * pm.Flat("logit_p_offset")
        alpha = ops.solve_alpha(design, theta, tau, beta, pm.math.invlogit(logit_p))
        p_select = ops.p_select(design, theta, tau, alpha, beta)
        pm.Deterministic("alpha", alpha)
        pm.Deterministic("p_select", p_select, dims="study")
        gap = pm.math.logit(1 / (1 / p_select).mean()) - pm.math.logit(p)
        pm.Potential("p_constraint", -0.5 * (gap / p_tolerance) ** 2)

        ops.published("y", design, theta, tau, alpha, beta, observed=y, dims="study")
    return model


if __name__ == "__main__":
    mode = pm.find_MAP(model=make_model(STUDIES, p=0.7), progressbar=False)
    for name in ("theta", "tau", "beta", "alpha"):
        print(f"{name} = {mode[name]:.3f}")
