"""Sample every example at p = 0.7 with the default settings, and report diagnostics and speed.

python -m tests.benchmarks.sampling [EXAMPLE ...]
"""

import sys
import time
import warnings

import pymc as pm

import glmm_pb as pb
from glmm_pb.data.examples import EXAMPLES


def main():
    print(f"PyMC {pm.__version__}\n")
    print("| example | worst R-hat | effective size of θ | divergences | seconds | per second |")
    print("|---|---|---|---|---|---|")
    for name in sys.argv[1:] or EXAMPLES:
        studies = pb.load_example(name)
        with warnings.catch_warnings():
            # This short run only compiles the model.
            warnings.simplefilter("ignore", pb.AnalysisWarning)
            pb.sample(studies, p=0.7, draws=10, tune=10, chains=1, seed=0)
        start = time.perf_counter()
        row = pb.sample(studies, p=0.7, seed=1).table.iloc[0]
        seconds = time.perf_counter() - start
        print(
            f"| `{name}` | {row.r_hat:.3f} | {row.ess_theta:,.0f} | {row.divergences} "
            f"| {seconds:.0f} | {row.ess_theta / seconds:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
