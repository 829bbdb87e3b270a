import matplotlib
import pytest

import glmm_pb as pb

matplotlib.use("Agg")


@pytest.fixture(scope="session")
def catheters():
    return pb.load_example("catheters")


@pytest.fixture(scope="session")
def curve(catheters):
    return pb.sensitivity(catheters)
