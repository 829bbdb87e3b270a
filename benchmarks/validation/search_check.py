"""Check `fit` against a dense multi-start search on seeded random meta-analyses."""

import pandas as pd

from tests.dense_search import check_one


def main(inputs, workers):
    table = pd.DataFrame(workers.map(check_one, range(400)))
    missed = table[(table["shortfall"] > 1e-4) | (table["limit_shortfall"] > 1e-3)]
    print(table.groupby(["kind", "model"]).size().to_string())
    print(f"\n{len(table)} meta-analyses, {table['limits'].sum()} finite profile limits")
    print(f"maxima missed by over 1e-4: {(table['shortfall'] > 1e-4).sum()}")
    print(f"with a limit missed by over 1e-3: {(table['limit_shortfall'] > 1e-3).sum()}")
    print(table["flags"].str.split().explode().value_counts().to_string())
    if len(missed):
        print(missed.to_string(index=False))
