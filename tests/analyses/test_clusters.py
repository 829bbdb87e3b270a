"""Several rows from one study."""

import base64
import html
import re
import shlex

import numpy as np
import pandas as pd
import pytest

import glmm_pb as pb
from glmm_pb.cli import main
from glmm_pb.support.files import groups_of
from tests import brute_force
from tests.analyses.test_effects import TABLES, THREE, shaped
from tests.helpers import REFERENCE

PATH = REFERENCE / "data" / "clustered.csv"


@pytest.fixture(scope="module")
def sheet():
    return pd.read_csv(PATH)


def test_the_reference(sheet):
    fit = pb.fit(PATH, cluster="trial")
    found = [fit.correlation, *fit.leading, fit.tau]
    assert found == pytest.approx([0.7553, 0.0682, -0.1272, 0.2655, 0.2529], abs=1e-4)
    assert '53 rows come from 15 clusters of "trial"' in repr(fit)
    assert "ρ = 0.76" in repr(pb.adjust(sheet, cluster="trial"))
    assert pb.fit(sheet, cluster="trial", unpublished=5, profile=False).p == 0.75
    assert np.isnan(pb.fit(TABLES).correlation)


@pytest.mark.parametrize(
    ("options", "rule"), [({"beta": -0.8}, {"beta": -0.8}), ({"rule": "two_sided"}, {"side": 0})]
)
def test_the_likelihood_equals_brute_force(options, rule):
    at = {"theta": -0.3, "tau": 0.4, "p": 0.8}
    weights = [1 / 2.2, 1, 1 / 2.2, 1 / 2.2]
    expected = brute_force.general_log_likelihood(
        TABLES, "hn", **at, shape=THREE, weights=weights, **rule
    )
    given = {"cluster": "site", "correlation": 0.6, "random_effects": shaped(THREE)}
    found = pb.log_likelihood(TABLES | {"site": ["a", "b", "A", "a"]}, **at, **given, **options)
    assert found == pytest.approx(expected, abs=1e-6)


def test_at_a_correlation_of_one_a_repeated_row_changes_nothing(catheters):
    table = catheters.table
    repeated = pd.concat([table, table[:5], table[:2]])
    plain = pb.sensitivity(table, p=[1, 0.5], bayes=True)
    found = pb.sensitivity(repeated, p=[1, 0.5], bayes=True, cluster="study", correlation=1)
    names = ["unpublished", "theta", "se_theta", "profile_upper", "loglik", "posterior_median"]
    assert found.table[names].values == pytest.approx(plain.table[names].values, abs=3e-3)
    answer = found.adjusted()
    assert answer.headline.numbers == pytest.approx(plain.adjusted().headline.numbers, abs=3e-3)
    assert answer.bayes_factor == pytest.approx(plain.adjusted().bayes_factor, rel=0.01)
    assert pb.fit(repeated, cluster="study").correlation == pytest.approx(1)
    terms = groups_of(answer.to_idata(draws=8, seed=1))["log_likelihood"]["y"]
    assert terms["cluster"].values.tolist() == list(catheters.labels)


@pytest.mark.filterwarnings("ignore:.*no result")
def test_nor_does_it_change_the_estimate_for_unreported_trials():
    table = pd.read_csv(REFERENCE / "data" / "unreported.csv", keep_default_na=False)
    plain = pb.adjust(table).unreported
    reported = table[table.iloc[:, 0].isin(pb.read_studies(table).labels)]
    found = pb.adjust(pd.concat([table, reported]), cluster="study", correlation=1).unreported
    assert found.headline.numbers == pytest.approx(plain.headline.numbers, abs=0.01)


def test_no_correlation_is_no_clusters_and_the_order_of_rows_is_nothing(sheet):
    plain = pb.fit(sheet[["estimate", "se"]], p=0.7)
    assert pb.fit(sheet, p=0.7, cluster="trial", correlation=0).leading == pytest.approx(
        plain.leading
    )
    first, second = (
        pb.adjust(x, cluster="trial") for x in (sheet, sheet.sample(frac=1, random_state=1))
    )
    assert first.headline.numbers == pytest.approx(second.headline.numbers, abs=1e-6)


@pytest.mark.parametrize(
    "counts",
    [
        {"y1": [0] * 4, "y0": [0] * 4},
        {"y1": [0] * 4},
        {"y1": TABLES["n1"]},
        {"n1": [20, 25, 10**6, 30]},
    ],
)
@pytest.mark.filterwarnings("ignore::glmm_pb.AnalysisWarning")
def test_the_correlation_exists_at_the_edges(counts):
    assert 0.6 <= pb.fit(TABLES | counts | {"site": list("aabb")}, cluster="site").correlation <= 1


def test_a_repeated_label_offers_it_and_the_offer_lapses_once_taken():
    with pytest.warns(pb.AnalysisWarning, match='cluster="trial"'):
        studies = pb.read_studies(PATH)
    assert "label repeats" not in repr(pb.fit(studies, cluster="trial"))


def test_whole_clusters_are_left_out(sheet):
    few = sheet[sheet["trial"].isin(["T1", "T2", "T3", "T4"])]
    found = pb.leave_one_out(few, cluster="trial", correlation=0.5, workers=1).table
    assert found["study"].tolist() == ["T1", "T2", "T3", "T4"]
    rest = pb.fit(few[few["trial"] != "T1"], cluster="trial", correlation=0.5)
    assert found["theta"][0] == pytest.approx(rest.theta)


def test_subgroups_and_a_screen_take_it(sheet):
    halves = sheet.assign(half=np.where(sheet["trial"].str.len() > 2, "late", "early"))
    given = {"cluster": "trial", "correlation": 0.8}
    late = pb.fit(halves[halves["half"] == "late"], **given)
    screened = pb.screen(halves, by="half", workers=1, **given).table
    assert late.theta == pytest.approx(screened.set_index("analysis")["theta"]["late"])
    assert "15 clusters" in repr(pb.subgroups(halves, by="half", p=[1, 0.7], **given))


def test_a_file_keeps_the_clusters(sheet, tmp_path):
    answer = pb.adjust(sheet.assign(study=range(53)), cluster="trial")
    answer.save(tmp_path / "a.nc")
    loaded = pb.load_answer(tmp_path / "a.nc")
    assert loaded.correlation == answer.correlation
    assert loaded.details() == answer.details()


def test_a_reports_command_repeats_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    given = ["--cluster=trial", "--measure=SMD", "--random-effects=heavy_tailed", "--p", "1", "0.7"]
    assert main(["report", str(PATH), "-o", "first.html", *given]) == 0
    first = (tmp_path / "first.html").read_text(encoding="utf-8")
    saved = re.search(r"data:text/csv[^,]*,([\w+/=]+)", first)[1]
    (tmp_path / "studies.csv").write_bytes(base64.b64decode(saved))
    assert main(shlex.split(html.unescape(re.search(r"glmm-pb (report [^<]+)", first)[1]))) == 0
    second = (tmp_path / "report.html").read_text(encoding="utf-8")
    sentence = r"After adjustment for bias, [^<]*?\)"
    assert re.search(sentence, first)[0] == re.search(sentence, second)[0]
    assert "It would take the rows as independent" in first


@pytest.mark.parametrize(
    ("column", "options", "message"),
    [
        ({"site": ["a", None, "b", "b"]}, {"cluster": "site"}, "names no cluster for"),
        ({"study": ["a", "", "b", "b"]}, {"cluster": "study"}, "names no cluster for"),
        ({"site": list("aaaa")}, {"cluster": "site"}, "one cluster"),
        ({"site": list("aabb")}, {"cluster": "centre"}, 'no column "centre"'),
        ({"site": list("aabb")}, {"cluster": "site", "correlation": 1.2}, "correlation"),
        ({"site": list("aabb")}, {"cluster": "site", "correlation": -0.1}, "correlation"),
        ({}, {"correlation": 0.0}, "Give cluster too"),
        ({}, {"cluster": [1, 1, 2, 2]}, "header of a column"),
    ],
)
def test_bad_clusters_are_named(column, options, message):
    with pytest.raises(pb.InputError, match=message):
        pb.fit(TABLES | column, **options)
