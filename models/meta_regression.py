"""A meta-regression under selection: the model that moderators="year" builds."""

import pymc as pm

import glmm_pb as pb
from glmm_pb import ops

TRIALS = pb.load_example("catheters").table
# The labels end in the year of publication.
YEARS = TRIALS["study"].str[-4:].astype(float).to_numpy()
STUDIES = pb.read_studies(TRIALS.assign(year=YEARS))


def make_model(studies, covariate, p):
    design, y = ops.prepare(studies, model="hn")
    # With the covariate centred, theta is the effect in the average study.
    centred = (covariate - covariate.mean())[:, None]
    with pm.Model(coords={"study": studies.labels, "term": ["year"]}) as model:
        theta = pm.Normal("theta", 0, 2.82)
        coefficients = pm.Normal("coefficients", 0, 2.82 / (2 * centred.std()), dims="term")
        tau = pm.HalfNormal("tau", 0.5)
        beta = pm.TruncatedNormal("beta", mu=0, sigma=2, upper=0)
        means = theta + centred @ coefficients
        alpha = ops.constrain_alpha(design, means, tau, beta, p)
        ops.Published("y", design, means, tau, alpha, beta, observed=y, dims="study")
    return model


if __name__ == "__main__":
    with make_model(STUDIES, YEARS, p=0.7):
        idata = pm.sample(500, tune=500, chains=2, target_accept=0.9, random_seed=1, quiet=True)
    for name in ("theta", "coefficients", "tau", "beta"):
        draws = idata["posterior"][name]
        lower, upper = draws.quantile([0.025, 0.975]).values
        print(f"{name} = {float(draws.mean()):.2f} ({lower:.2f}, {upper:.2f})")
