"""Selection by significance: significant trials all appear, and the rest with probability omega.

There is no slope to estimate, since p fixes omega. 1 / omega is how many times likelier a
significant trial is to appear. Where no omega exists, the log-density is -inf.
"""

import pymc as pm

import glmm_pb as pb
from glmm_pb import ops

STUDIES = pb.load_example("magnesium")
SIDE = -1  # Significant means t < -1.96. Give 1 for t > 1.96, or 0 for either.


def make_model(studies, p):
    design, y = ops.prepare(studies, model="hn")
    with pm.Model(coords={"study": studies.labels}) as model:
        theta = pm.Normal("theta", 0, 2.82)  # log odds ratio
        tau = pm.HalfNormal("tau", 0.5)
        omega = pm.Deterministic("omega", ops.solve_omega(design, theta, tau, p, side=SIDE))
        pm.Deterministic("power", ops.p_significant(design, theta, tau, side=SIDE), dims="study")
        ops.Published("y", design, theta, tau, omega=omega, side=SIDE, observed=y, dims="study")
    return model


if __name__ == "__main__":
    idata = pm.sample(500, tune=500, model=make_model(STUDIES, 0.7), random_seed=1, quiet=True)
    for name in ("theta", "tau", "omega"):
        print(f"{name} = {float(idata['posterior'][name].mean()):.2f}")
