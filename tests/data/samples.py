"""One small table, and ways to save it."""

import io
import zipfile

import pandas as pd

import glmm_pb as pb
from tests.helpers import REFERENCE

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


def cochrane_package():
    """Return a zip of three analyses, with the settings file that states each one's measure."""
    review = pd.read_csv(REFERENCE / "data" / "review.csv", na_values=["NR", "not measured"])
    review.columns = [x.replace("Treatment", "Experimental") for x in review.columns]
    review.columns = [x.replace("events", "cases").replace("total", "N") for x in review.columns]
    review = review.dropna(subset=["Control cases", "Control mean"], how="all").fillna(0)
    numbers = {"Death": 1, "Pain score": 2, "Major bleeding": 3}
    rows = review.rename(columns={"Outcome": "Analysis name"})
    rows = rows.assign(**{"Analysis group": 1, "Analysis number": review["Outcome"].map(numbers)})
    settings = "Analysis group,Analysis number,Data type,Effect measure\n"
    settings += "1,1,Dichotomous,Risk Ratio\n1,2,Continuous,Std. Mean Difference\n"
    settings += "1,3,Dichotomous,Peto Odds Ratio\n"
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        ordered = rows.sort_values("Analysis number", kind="stable")
        archive.writestr("CD1-data-rows.csv", ordered.to_csv(index=False))
        archive.writestr("CD1-overall-estimates-and-settings.csv", settings)
    return packed.getvalue()
