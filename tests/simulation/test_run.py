import json
import shutil
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pandas as pd
import pytest
from filelock import FileLock

import glmm_pb as pb
from glmm_pb.simulation.run import draw_replicate
from tests.helpers import COMMAND, REFERENCE, reference, run

CELL = pb.Design.experiment("3")[4]
FLAGS = ["simulate", "--experiment", "3", "--tau", "0.15", "--studies", "15", "--seed", "5"]


def simulate(designs=CELL, **options):
    with ThreadPoolExecutor(2) as pool:
        return pb.simulate(designs, **{"replicates": 12, "seed": 5, "executor": pool} | options)


@pytest.fixture(scope="module")
def small():
    return simulate()


def test_one_cell_agrees_with_the_paper():
    table = pb.simulate(CELL, replicates=100, seed=5, workers=2).table.set_index("method")
    paper = reference("paper_simulation").query("experiment == 3 and tau == 0.15 and studies == 15")
    row, expected = table.loc["proposed"], paper.set_index("method").loc["proposed"]
    assert row["mean"] == pytest.approx(expected["mean"], abs=3 * row["mean_mcse"])
    assert row["coverage"] == pytest.approx(expected["coverage"], abs=0.08)
    assert table["replicates"].tolist() == [100] * 4
    assert table["failed"].sum() == 0


def test_a_replicate_is_a_fit_and_its_test_is_the_profile_interval(small):
    for row in small.replicates.query("method == 'proposed'").itertuples():
        fit = pb.fit(draw_replicate(CELL, 5, row.replicate).published, p=0.6, direction="positive")
        assert row.theta == pytest.approx(fit.theta, abs=1e-6)
        assert (row.deviance < 3.841459) == (fit.profile_lower < -2 < fit.profile_upper)


def test_a_seed_gives_the_same_numbers_whatever_the_workers_and_other_cells(small):
    both = pb.simulate([replace(CELL, studies=5), CELL], replicates=12, seed=5, workers=1)
    second = both.replicates.query("cell == 1").reset_index(drop=True).assign(cell=0)
    pd.testing.assert_frame_equal(second, small.replicates, check_exact=True)
    assert simulate(seed=6, replicates=1).replicates["theta"][0] != small.replicates["theta"][0]


def test_the_true_rule_and_the_fitted_one_can_differ():
    design = replace(CELL, rule="step", theta=-0.3, beta=-1)
    for fitted in (None, "probit"):
        result = simulate(design, replicates=1, rule=fitted)
        fit = pb.fit(
            draw_replicate(design, 5, 0).published,
            p=0.6,
            direction="negative",
            rule=fitted or "step",
        )
        assert result.replicates["theta"][0] == pytest.approx(fit.theta, abs=1e-6)
        assert result.table[["rule", "fitted_rule"]].iloc[0].tolist() == ["step", fit.rule]
    with pytest.raises(pb.InputError, match="more than p"):
        pb.simulate_studies(replace(design, theta=-3))


def test_too_few_published_studies_are_counted_not_dropped():
    simulation = simulate(replace(CELL, studies=2, p=0.3))
    row = simulation.table.iloc[0]
    assert row["replicates"] == 12
    assert (
        row["failed"] == (simulation.replicates.query("method == 'nn'")["published"] < 2).sum() > 0
    )
    assert row["coverage"] <= 1 - row["failed"] / 12
    assert "nan" not in repr(simulation)


def test_a_cut_file_resumes(small, tmp_path):
    path = tmp_path / "run.jsonl"
    simulate(replicates=7, output=path)
    kept = path.read_bytes()[:-40]
    path.write_bytes(kept)
    resumed = simulate(output=path)
    pd.testing.assert_frame_equal(resumed.replicates, small.replicates, check_exact=True)
    lines = path.read_bytes().splitlines()
    assert sorted(json.loads(line)["replicate"] for line in lines[1:]) == list(range(12))
    assert lines[:7] == kept.splitlines()[:7]


@pytest.mark.filterwarnings("ignore:.*was begun by glmm-pb")
def test_a_file_in_format_1_opens(tmp_path):
    path = shutil.copy(REFERENCE / "stored" / "simulation_1.jsonl", tmp_path)
    stored = json.loads(open_lines(path)[1])
    assert (
        simulate(replicates=2, output=path).replicates["theta"][0]
        == stored["fits"]["proposed"]["theta"]
    )
    assert len(open_lines(path)) == 3
    # A replicate added now is drawn from the same stream as the stored ones.
    assert simulate(replicates=1).replicates["theta"][0] == pytest.approx(
        stored["fits"]["proposed"]["theta"], abs=1e-5
    )
    assert len(simulate(replicates=3, output=path).replicates) == 12


def open_lines(path):
    with open(path, encoding="utf-8") as file:
        return file.read().splitlines()


def test_another_run_or_file_is_refused_and_kept(tmp_path):
    path, other = tmp_path / "run.jsonl", tmp_path / "trials.csv"
    simulate(replicates=1, output=path)
    other.write_text("y,n")
    before = path.read_bytes()
    for options, message in [
        ({"designs": replace(CELL, tau=0.2), "output": path}, "other designs"),
        ({"seed": 6, "output": path}, "other seed"),
        ({"output": other}, "not the output of a simulation"),
    ]:
        with pytest.raises(pb.InputError, match=message):
            simulate(**options)
    with FileLock(f"{path}.lock"), pytest.raises(pb.InputError, match="Another run"):
        simulate(output=path)
    assert (path.read_bytes(), other.read_text()) == (before, "y,n")


@pytest.mark.slow
def test_a_killed_command_resumes(tmp_path):
    path = tmp_path / "run.jsonl"
    command = [*COMMAND, *FLAGS, "--replicates", "40", "--format", "csv", "--workers", "1"]
    with subprocess.Popen([*command, "-o", path], stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and not (path.exists() and len(open_lines(path)) > 1):
            time.sleep(0.02)
        process.kill()
    assert 1 < len(open_lines(path)) < 41
    assert run(*command, "-o", path) == run(*command)
    assert len(open_lines(path)) == 41


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_numbers(small):
    from distributed import LocalCluster

    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=2, **local) as cluster:
        flags = "--replicates", "12", "--format", "json", "--scheduler", cluster.scheduler_address
        result = json.loads(run(*COMMAND, *FLAGS, *flags))
    assert [row["mean"] for row in result["results"]] == small.table["mean"].tolist()
