"""Rates: y ~ Poisson(t exp(eta)).

The null and the centre of theta's prior are both rates, so neither depends on the unit of time.
"""

import numpy as np
import pymc as pm

import glmm_pb as pb
from glmm_pb import ops

STUDIES = pb.load_example("catheter_days_treated")
NULL = np.log(0.005)  # 5 infections in 1,000 catheter days


def make_model(studies, p, p_tolerance=0.01):
    design, y = ops.prepare(studies, model="pn", null=NULL)
    with pm.Model(coords={"study": studies.labels}) as model:
        crude = np.log((studies["y"].sum() + 0.5) / studies["t"].sum())
        theta = pm.Normal("theta", crude, 5)  # log rate
        tau = pm.HalfNormal("tau", 1)
        # Studies with a rate clearly under the null are published more often.
        beta = pm.TruncatedNormal("beta", mu=0, sigma=2, upper=0)
        alpha = ops.constrain_alpha(design, theta, tau, beta, p, p_tolerance=p_tolerance)
        ops.Published("y", design, theta, tau, alpha, beta, observed=y, dims="study")
    return model


if __name__ == "__main__":
    idata = pm.sample(500, tune=500, model=make_model(STUDIES, 0.7), random_seed=1, quiet=True)
    for name in ("theta", "tau"):
        print(f"{name} = {float(idata['posterior'][name].mean()):.2f}")
