"""One small table, and ways to save it."""

import glmm_pb as pb

HEADER = ["study", "y1", "n1", "y0", "n0"]
ROWS = [
    ["Ames 1999", 3, 120, 9, 118],
    ["Boyd 2004", 0, 45, 2, 44],
    ["Cruz 2011", 21, 1250, 30, 1244],
]


def text(rows=ROWS, header=HEADER, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in [header, *rows])


def read(folder, content, **options):
    path = folder / "trials.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return pb.read_studies(path, **options)


def rows_of(studies):
    return studies.table.to_numpy().tolist()
