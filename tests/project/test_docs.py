"""The manual's examples run, its printed output is real, and its links lead somewhere."""

import ast
import inspect
import re
import shlex
import sys

import pytest

import glmm_pb as pb
from benchmarks.validation.simulation_page import results, table
from glmm_pb.cli import main
from glmm_pb.cli.parser import parse
from glmm_pb.data.examples import EXAMPLES
from glmm_pb.problem.families import model_names
from glmm_pb.problem.options import Options
from tests.helpers import ROOT, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")), ROOT / "models" / "README.md"]
TEXTS = {page: page.read_text(encoding="utf-8") for page in PAGES}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", TEXTS[page], re.S)


def pages_with(language):
    chosen = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", chosen, ids=lambda page: page.name)


@pytest.fixture
def folder(tmp_path, catheters):
    catheters.table.to_csv(tmp_path / "trials.csv", index=False)
    return tmp_path


@pytest.mark.slow
@pages_with("python")
def test_python_examples_run(page, folder):
    code = "\n".join(blocks(page, "python"))
    assert ast.parse(code).body
    run(sys.executable, "-c", code, cwd=folder)


@pytest.mark.slow
@pages_with("console")
def test_commands_print_what_is_shown(page, folder, capsys, monkeypatch):
    monkeypatch.chdir(folder)
    for example in "".join(blocks(page, "console")).split("$ glmm-pb ")[1:]:
        command, *shown = example.splitlines()
        assert main(shlex.split(command)) == 0
        printed = capsys.readouterr().out.splitlines()
        assert printed
        assert [line for line in shown if line not in [*printed, "..."]] == []


@pages_with("sh")
def test_long_commands_parse(page):
    commands = re.findall(r"glmm-pb (.*?)(?: >.*)?$", "".join(blocks(page, "sh")), re.M)
    # Each mention of the command was found, so none escapes the checks below.
    assert len(commands) == len(re.findall(r"(?<![\w/-])glmm-pb\s", "".join(blocks(page, "sh"))))
    for words in map(shlex.split, commands):
        arguments = parse(words)
        assert arguments.command == words[0]
        # The parser takes any value, so check the options as the command would.
        given = vars(arguments)
        for model in given.get("model") or [None] if words[0] != "simulate" else []:
            Options.among(given | {"model": model})
            assert model in (None, *model_names())
        assert given.get("example") in (None, *EXAMPLES)
        with pytest.raises(SystemExit):
            parse([*words, "--no-such-flag"])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", TEXTS[page]):
        target = (page.parent / name).resolve() if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall("^#+ (.*)", TEXTS[target], re.M)
            assert anchor in [re.sub(r"[^\w ]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_simulation_page_shows_the_committed_summaries():
    assert table(results()) in TEXTS[ROOT / "docs" / "simulation.md"]


def test_every_public_name_is_documented_and_its_options_are_keyword_only():
    names = {name: pb for name in pb.__all__ if name not in ("__version__", "ops", "ways")}
    names |= {name: module for module in (pb.ops, pb.ways) for name in module.__all__}
    for name, module in names.items():
        thing = getattr(module, name)
        assert name in TEXTS[ROOT / "docs" / "api.md"]
        assert f"::: {module.__name__}.{name}\n" in TEXTS[ROOT / "docs" / "reference.md"]
        if inspect.isfunction(thing):
            assert "Parameters\n---" in inspect.getdoc(thing)
            options = [
                p for p in inspect.signature(thing).parameters.values() if p.default is not p.empty
            ]
            assert name == "published" or all(p.kind is p.KEYWORD_ONLY for p in options)
