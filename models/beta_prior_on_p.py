"""A Beta prior on the share published, which averages the analysis over what p might be.

The data say almost nothing about p. Its posterior mostly repeats the prior, and is no estimate.
"""

import pymc as pm

import glmm_pb as pb
from glmm_pb import ops

STUDIES = pb.load_example("catheters")


def make_model(studies, published=14, unpublished=6):
    design, y = ops.prepare(studies, model="hn")
    with pm.Model(coords={"study": studies.labels}) as model:
        # As if a registry had followed this many trials of each kind.
        p = pm.Beta("p", published, unpublished)
        theta = pm.Normal("theta", 0, 2.82)
        tau = pm.HalfNormal("tau", 0.5)
        beta = pm.TruncatedNormal("beta", mu=0, sigma=2, upper=0)
        alpha = pm.Deterministic("alpha", ops.solve_alpha(design, theta, tau, beta, p))
        ops.Published("y", design, theta, tau, alpha, beta, observed=y, dims="study")
    return model


if __name__ == "__main__":
    with make_model(STUDIES):
        idata = pm.sample(500, tune=500, chains=2, target_accept=0.9, random_seed=1, quiet=True)
    for name in ("theta", "tau", "beta", "p"):
        draws = idata["posterior"][name]
        lower, upper = draws.quantile([0.025, 0.975]).values
        print(f"{name} = {float(draws.mean()):.2f} ({lower:.2f}, {upper:.2f})")
