"""Any selection function, here a logistic one, with a prior on the share published.

The level is the one number that p fixes. `adjust` builds the same terms for each `Custom` way.
"""

import pymc as pm

import glmm_pb as pb
from glmm_pb import ops, ways

STUDIES = pb.load_example("catheters")
WAY = ways.Custom(lambda t, level: pm.math.sigmoid(level + t), name="logistic")
SIDE = -1  # A low t is favoured, and the function sees it turned to be high.


def make_model(studies):
    design, y = ops.prepare(studies, model="hn")

    def logp(y, theta, tau, level):
        return ops.log_published(WAY, design, y, theta, tau, level, side=SIDE)

    with pm.Model(coords={"study": studies.labels}) as model:
        theta = pm.Normal("theta", 0, 2.82)  # log odds ratio
        tau = pm.HalfNormal("tau", 0.5)
        p = pm.Beta("p", 5, 2)
        level = ops.constrain_level(WAY, design, theta, tau, p, side=SIDE, dims="study")
        pm.CustomDist("y", theta, tau, level, logp=logp, observed=y, dims="study")
    return model


if __name__ == "__main__":
    idata = pm.sample(300, tune=300, model=make_model(STUDIES), random_seed=1, quiet=True)
    for name in ("theta", "tau", "p"):
        print(f"{name} = {float(idata['posterior'][name].mean()):.2f}")
