"""Check `fit` against a dense multi-start search on seeded random meta-analyses.

python -m tests.benchmarks.search_check [--sets 400] [--first 0]
"""

import argparse

import pandas as pd

from glmm_pb.support.workers import pool
from tests.dense_search import check_one


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=400)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    with pool(workers=options.workers) as workers:
        seeds = range(options.first, options.first + options.sets)
        table = pd.DataFrame(workers.map(check_one, seeds))
    missed = table[(table["shortfall"] > 1e-4) | (table["limit_shortfall"] > 1e-3)]
    print(table.groupby(["kind", "model"]).size().to_string())
    print(f"\n{len(table)} meta-analyses, {table['limits'].sum()} finite profile limits")
    print(f"maxima missed by over 1e-4: {(table['shortfall'] > 1e-4).sum()}")
    print(f"with a limit missed by over 1e-3: {(table['limit_shortfall'] > 1e-3).sum()}")
    print(table["flags"].str.split().explode().value_counts().to_string())
    if len(missed):
        print(missed.to_string(index=False))


if __name__ == "__main__":
    main()
