"""What the page makes of a sheet and of clicks, without a browser."""

import io
import shlex
import warnings

import pytest

import glmm_pb as pb
from glmm_pb.app import jobs
from glmm_pb.app.messages import Button, parts
from glmm_pb.app.request import Request, Upload
from glmm_pb.app.work import EDITS, SOURCES, Click, Work
from glmm_pb.cli.inputs import reading_of
from glmm_pb.cli.parser import parse
from glmm_pb.data.options import Reading
from glmm_pb.studies.checks import MAX_BYTES
from tests.data.rows.test_sheets import SHEETS

FILES = [path for path in sorted(SHEETS.iterdir()) if "expected" not in path.name]


def looked(request):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pb.AnalysisWarning)
        return jobs.look(request)


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_each_button_gives_a_reading_that_the_command_shown_repeats(path):
    work = Work(Upload(path.name, path.read_bytes()))
    preview = looked(work.request())
    assert preview.headings or preview.tables or preview.outcomes or preview.error
    found = list(parts(preview.error))
    assert not any("\n    --" in part for part in found if isinstance(part, str))
    for button in (part for part in found if isinstance(part, Button)):
        change = button.change
        after = EDITS[change["kind"]](work, Click(change["name"], change["value"])).request()
        assert looked(after).error != preview.error
        arguments = parse(shlex.split(after.commands(report=True).splitlines()[0])[1:])
        assert reading_of(arguments) == Reading(**after.read_with)


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_the_roles_on_show_read_the_sheet_as_it_was_read(path):
    request = Request(Upload(path.name, path.read_bytes()))
    preview = looked(request)
    roles = {role: x.handle for x in preview.headings for role in x.roles}
    if preview.studies is not None and roles.keys() - {"study"}:
        named = looked(Request(request.upload, {"columns": roles}))
        assert named.studies.table.equals(preview.studies.table)


@pytest.mark.parametrize("name", ["long_arms.csv", "events_and_total_in_one_cell.csv"])
def test_swapping_the_arms(name):
    work = Work(Upload(name, (SHEETS / name).read_bytes()))
    before = looked(work.request())
    after = looked(EDITS["swap"](work, Click("", before.swap)).request())
    assert after.studies["y1"].tolist() == before.studies["y0"].tolist()
    assert after.studies["n0"].tolist() == before.studies["n1"].tolist()


def test_the_readers_limit_applies_before_a_file_is_sent():
    upload = SOURCES["file"](Click("big.csv", {"size": MAX_BYTES + 1, "content": ""}))
    with pytest.raises(pb.InputError, match=r"big\.csv is over our limit"):
        upload.opened()
    assert isinstance(
        SOURCES["file"](Click("a.csv", {"size": 1, "content": "YQ=="})).opened(), io.BytesIO
    )
