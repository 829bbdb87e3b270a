"""The Ops give the same numbers when the kernels cannot be compiled, or called by symbol."""

import os
import sys

import numba
import numpy as np
import pytest

import glmm_pb as pb
from glmm_pb.model import linking
from tests.helpers import run

DATA = {"y1": [1, 0, 2], "n1": [20, 25, 30], "y0": [4, 3, 5], "n0": [21, 24, 28]}
SCRIPT = f"""
import glmm_pb as pb
model = pb.build_model({DATA}, p=0.7)
# PyTensor's numba backend cannot run at all with numba off.
print(model.compile_logp(mode="FAST_COMPILE")(model.initial_point()))
print(pb.fit({DATA}, p=0.7, profile=False).theta, pb.adjust({DATA}, p=1).theta)
assert len(pb.sample({DATA}, p=1, draws=10, tune=10, chains=1, seed=1).table) == 1
"""


@pytest.mark.slow
def test_with_numba_switched_off():
    printed = run(sys.executable, "-c", SCRIPT, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    model = pb.build_model(DATA, p=0.7)
    density = float(model.compile_logp(mode="FAST_COMPILE")(model.initial_point()))
    expected = density, pb.fit(DATA, p=0.7, profile=False).theta, pb.adjust(DATA, p=1).theta
    assert list(map(float, printed.split())) == pytest.approx(expected, abs=1e-5)


def test_a_kernel_is_called_plainly_if_the_internals_move(monkeypatch):
    kernel = numba.njit(lambda x: x.sum())
    with monkeypatch.context() as patch, pytest.warns(pb.AnalysisWarning, match="compile slowly"):
        patch.setattr(linking, "cgutils", object())
        call = linking.callable_from_numba(kernel, linking.MATRIX)
    assert numba.njit(lambda x: call(x))(np.ones((2, 3))) == 6
