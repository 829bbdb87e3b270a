"""Whether a real difference between subgroups stops looking like bias once it is in the model.

Nothing is missing or exaggerated. The small trials happen to be those of the group that gains most.
"""

import warnings

import numpy as np

import glmm_pb as pb
from benchmarks.validation.reviews import arms_at
from tests.helpers import markdown

RUNS = 20
SEED = 2612
# Each group's trials, their arms' range of size, and its true log odds ratio.
GROUPS = {"mild": (10, (800, 2000), -0.1), "severe": (10, (60, 200), -0.9)}
TAU = 0.1
RISK = 0.1


def review(rng):
    parts = []
    for name, (count, sizes, theta) in GROUPS.items():
        n = rng.integers(*sizes, count)
        parts.append(
            arms_at(rng, n, n, RISK, rng.normal(theta, TAU, count)) | {"group": [name] * count}
        )
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def one(run):
    warnings.simplefilter("ignore", pb.AnalysisWarning)
    studies = pb.read_studies(review(np.random.default_rng([SEED, run])))
    groups = pb.subgroups(studies, by="group", p=1)
    truth = [theta for _, _, theta in GROUPS.values()]
    covered = (groups.adjusted["lower"] <= truth) & (truth <= groups.adjusted["upper"])
    return pb.adjust(studies).bayes_factor, groups.answer.bayes_factor, covered.mean()


def main(inputs, workers):
    pooled, grouped, covered = np.transpose(list(workers.map(one, range(RUNS))))
    factors = {"pooled": pooled, "with the subgroups": grouped}
    rows = [[name, f"{np.median(x):.2g}", int(np.sum(x > 3))] for name, x in factors.items()]
    print(markdown(["model", "median Bayes factor", f"over 3, of {RUNS}"], rows))
    print(f"The subgroups' intervals covered {covered.mean():.0%} of the time.")
