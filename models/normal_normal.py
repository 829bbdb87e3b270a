"""Copas's comparator: estimate ~ Normal(eta, se), with se taken as known.

Here y holds each study's log odds ratio, with 0.5 added to a table that has a zero cell.
"""

import pymc as pm

import glmm_pb as pb
from glmm_pb import ops

STUDIES = pb.load_example("catheters")


def make_model(studies, p, p_tolerance=0.01):
    design, y = ops.prepare(studies, model="nn")
    with pm.Model(coords={"study": studies.labels}) as model:
        theta = pm.Normal("theta", 0, 2.82)  # log odds ratio
        tau = pm.HalfNormal("tau", 0.5)
        # Studies that favour the treatment, with a lower t, are published more often.
        beta = pm.TruncatedNormal("beta", mu=0, sigma=2, upper=0)
        alpha = ops.constrain_alpha(design, theta, tau, beta, p, p_tolerance=p_tolerance)
        ops.Published("y", design, theta, tau, alpha, beta, observed=y, dims="study")
    return model


if __name__ == "__main__":
    idata = pm.sample(500, tune=500, model=make_model(STUDIES, 0.7), random_seed=1, quiet=True)
    for name in ("theta", "tau"):
        print(f"{name} = {float(idata['posterior'][name].mean()):.2f}")
