"""Proportions: y ~ Binomial(n, expit(eta)).

Levels vary more than contrasts do, so both priors are wider than a ratio's. Each t tests 50%.
"""

import pymc as pm

import glmm_pb as pb
from glmm_pb import ops

STUDIES = pb.load_example("vasospasm")


def make_model(studies, p, p_tolerance=0.01):
    design, y = ops.prepare(studies, model="bn", null=0)
    with pm.Model(coords={"study": studies.labels}) as model:
        theta = pm.Normal("theta", 0, 5)  # logit proportion
        tau = pm.HalfNormal("tau", 1)
        # Studies that show more than half of patients improving are published more often.
        beta = pm.TruncatedNormal("beta", mu=0, sigma=2, lower=0)
        alpha = ops.constrain_alpha(design, theta, tau, beta, p, p_tolerance=p_tolerance)
        ops.Published("y", design, theta, tau, alpha, beta, observed=y, dims="study")
    return model


if __name__ == "__main__":
    idata = pm.sample(500, tune=500, model=make_model(STUDIES, 0.7), random_seed=1, quiet=True)
    for name in ("theta", "tau"):
        print(f"{name} = {float(idata['posterior'][name].mean()):.2f}")
