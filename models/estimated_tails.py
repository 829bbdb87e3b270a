"""True effects whose tails are estimated: a share of the studies varies more than the rest.

Do not write this as a latent effect for each study, with tau = 0. Nothing would then select on the
true effects, and most of the adjustment would be lost.
"""

import pymc as pm

import glmm_pb as pb
from glmm_pb import ops

STUDIES = pb.load_example("catheters")


def make_model(studies, p):
    design, y = ops.prepare(studies, model="hn")
    with pm.Model(coords={"study": studies.labels}) as model:
        theta = pm.Normal("theta", 0, 2.82)
        tau = pm.HalfNormal("tau", 0.5)
        beta = pm.TruncatedNormal("beta", mu=0, sigma=2, upper=0)
        outlying = pm.Beta("outlying", 2, 18)
        wider = pm.Uniform("wider", 1, 8)
        shape = pb.RandomEffects(weights=[1 - outlying, outlying], means=[0, 0], sds=[1, wider])
        # The constraint and the outcomes must have the same true effects.
        alpha = ops.solve_alpha(design, theta, tau, beta, p, random_effects=shape)
        ops.Published(
            "y", design, theta, tau, alpha, beta, random_effects=shape, observed=y, dims="study"
        )
    return model


if __name__ == "__main__":
    with make_model(STUDIES, p=0.7):
        idata = pm.sample(500, tune=500, chains=2, target_accept=0.9, random_seed=1, quiet=True)
    for name in ("theta", "tau", "beta", "outlying", "wider"):
        print(f"{name} = {float(idata['posterior'][name].mean()):.2f}")
