"""A meta-regression under selection: each study has its own theta, set by a covariate."""

import numpy as np
import pymc as pm

import glmm_pb as pb
from glmm_pb import ops

STUDIES = pb.load_example("catheters")
# The labels end in the year of publication.
DECADES = np.array([(int(label[-4:]) - 2000) / 10 for label in STUDIES.labels])


def make_model(studies, covariate, p):
    design, y = ops.prepare(studies, model="hn")
    with pm.Model(coords={"study": studies.labels}) as model:
        intercept = pm.Normal("intercept", 0, 2.82)  # the log odds ratio at a covariate of 0
        slope = pm.Normal("slope", 0, 1)
        theta = pm.Deterministic("theta", intercept + slope * covariate, dims="study")
        tau = pm.HalfNormal("tau", 0.5)
        beta = pm.TruncatedNormal("beta", mu=0, sigma=2, upper=0)
        # Here p is exact, so no Potential is needed.
        alpha = pm.Deterministic("alpha", ops.solve_alpha(design, theta, tau, beta, p))
        ops.published("y", design, theta, tau, alpha, beta, observed=y, dims="study")
    return model


if __name__ == "__main__":
    with make_model(STUDIES, DECADES, p=0.7):
        idata = pm.sample(500, tune=500, chains=2, target_accept=0.9, random_seed=1, quiet=True)
    for name in ("intercept", "slope", "tau", "beta"):
        draws = idata["posterior"][name]
        lower, upper = draws.quantile([0.025, 0.975]).values
        print(f"{name} = {float(draws.mean()):.2f} ({lower:.2f}, {upper:.2f})")
