"""Two outcomes that share their selection: one slope beta, and one share published.

Each outcome has its own mean, heterogeneity and constraint. The outcomes are taken to be
independent given those, which flatters any trial that gives both. Here they are the catheter
trials that counted patients, and those that counted days.
"""

import pymc as pm

import glmm_pb as pb
from glmm_pb import ops

STUDIES = pb.load_example("catheters")
OTHERS = pb.load_example("catheter_days")


def add_outcome(name, suffix, studies, beta, p):
    design, y = ops.prepare(studies)
    theta = pm.Normal(f"theta{suffix}", 0, 2.82)
    tau = pm.HalfNormal(f"tau{suffix}", 0.5)
    alpha = ops.constrain_alpha(design, theta, tau, beta, p, name=name)
    ops.Published(name, design, theta, tau, alpha, beta, observed=y)


def make_model(studies, p, others=OTHERS):
    with pm.Model() as model:
        beta = pm.TruncatedNormal("beta", mu=0, sigma=2, upper=0)
        add_outcome("y", "", studies, beta, p)
        add_outcome("y_other", "_other", others, beta, p)
    return model


if __name__ == "__main__":
    with make_model(STUDIES, p=0.7):
        idata = pm.sample(500, tune=500, chains=2, target_accept=0.9, random_seed=1, quiet=True)
    for name in ("theta", "tau", "theta_other", "tau_other", "beta"):
        print(f"{name} = {float(idata['posterior'][name].mean()):.2f}")
