"""Invented extraction sheets, with names and seeds that the reader was not built on."""

from functools import partial

import pandas as pd

from tests.data.invented import verdicts
from tests.helpers import markdown

SEEDS = range(500_000, 501_000)
VERDICTS = ["right", "asked", "warned", "wrong"]


def main(inputs, workers):
    table = pd.DataFrame(workers.map(partial(verdicts, names="fresh"), SEEDS, chunksize=50))
    rows = [[name, *(int((own == x).sum()) for x in VERDICTS)] for name, own in table.items()]
    print(markdown(["given", *VERDICTS], rows))
