"""Stored files: a write that fails, damage, and awkward text."""

import subprocess
import sys

import arviz as az
import numpy as np
import pytest

import glmm_pb as pb
from tests.helpers import COMMAND, REFERENCE


@pytest.fixture(scope="module")
def answer(catheters):
    table = catheters.table
    table.loc[0, "study"] = "nul\0inside"
    return pb.adjust(table)


@pytest.fixture(scope="module")
def saved(answer, tmp_path_factory):
    path = tmp_path_factory.mktemp("stored") / "answer.nc"
    answer.save(path)
    return path


def test_a_file_with_its_checksum_opens_in_arviz_and_keeps_any_label(answer, saved):
    assert az.from_netcdf(saved)["posterior"]["theta"].shape == (4, 1000)
    assert pb.load_answer(saved).studies.labels == answer.studies.labels


@pytest.mark.parametrize("options", [{}, {"seed": 3}, {"draws": 50}, {"draws": 2500}])
def test_a_check_is_the_same_after_saving(answer, saved, options):
    assert pb.load_answer(saved).check(**options).table.equals(answer.check(**options).table)


def test_any_damage_is_refused(saved, tmp_path):
    whole = saved.read_bytes()
    rng = np.random.default_rng(36)
    places = [0, 8, 40, whole.index(b'"headline"') + 30, *rng.integers(len(whole), size=20)]
    places += [len(whole) - k for k in (1, 33, 48)]
    damaged = [whole[:k] + bytes([whole[k] ^ 4]) + whole[k + 1 :] for k in places]
    damaged += [whole[:k] + bytes(512) + whole[k + 512 :] for k in (512, 8704, len(whole) - 512)]
    damaged += [whole[:k] for k in (0, 5, 100, len(whole) // 2, len(whole) - 1)]
    for content in damaged:
        (tmp_path / "damaged.nc").write_bytes(content)
        for load in (pb.load_answer, pb.load_posterior):
            with pytest.raises(pb.InputError, match=r"damaged|no such file"):
                load(tmp_path / "damaged.nc")


def test_damage_to_a_file_with_no_checksum_is_an_input_error(tmp_path):
    whole = (REFERENCE / "stored" / "answer_2.nc").read_bytes()
    (tmp_path / "old.nc").write_bytes(whole[:512] + bytes(512) + whole[1024:])
    with pytest.raises(pb.InputError, match="damaged"):
        pb.load_answer(tmp_path / "old.nc")


@pytest.mark.skipif(sys.platform == "win32", reason="it needs a limit on a file's size")
def test_a_failed_write_is_an_error_and_leaves_the_old_file(answer, tmp_path):
    import resource

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))

    target = tmp_path / "answer.nc"
    target.write_bytes(b"old")
    command = [*COMMAND, "adjust", "--example", "catheters", "-o", target]
    done = subprocess.run(command, preexec_fn=limit, capture_output=True, text=True)
    assert (done.returncode, "File too large" in done.stderr) == (1, True)
    assert [x.read_bytes() for x in tmp_path.iterdir()] == [b"old"]


@pytest.mark.filterwarnings("ignore:Do not trust")
def test_what_version_0_4_sampled_opens_whole():
    posterior = pb.load_posterior(REFERENCE / "stored" / "posterior_4.nc").table.iloc[0]
    assert (posterior["model"], posterior["theta"]) == ("sn", pytest.approx(-0.206091, abs=1e-6))
    answer = pb.load_answer(REFERENCE / "stored" / "answer_2_moderators.nc")
    assert (answer.theta, answer.flags) == (pytest.approx(-0.228106, abs=1e-6), ("untrusted",))
    numbers = answer.coefficients.loc[0, ["estimate", "sd", "lower", "upper"]].tolist()
    assert numbers == pytest.approx([-0.039637, 0.168504, -0.443399, 0.248972], abs=1e-6)
