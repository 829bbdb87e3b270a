"""Measure what docs/validation.md reports.

python -m benchmarks.validation FOLDER [PART ...]

FOLDER holds the inputs, which `benchmarks.inputs` builds. With no part named, all are run.
"""

import argparse
from importlib import import_module
from pathlib import Path

from glmm_pb.support.workers import pool

PARTS = """
    averaged effects withheld calibration subgroups real_designs known_truth risk_ratio prediction
    real_analyses shared_controls search_check approximation coverage_check simulation_page sheets
""".split()  # noqa: SIM905


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    if unknown := set(given.parts) - set(PARTS):
        parser.error(f"no part is called {unknown.pop()}")
    with pool(workers=given.workers) as workers:
        for part in given.parts or PARTS:
            module = import_module(f"benchmarks.validation.{part}")
            print(f"\n## {part}\n\n{module.__doc__.splitlines()[0]}\n", flush=True)
            module.main(given.folder, workers)


if __name__ == "__main__":
    main()
