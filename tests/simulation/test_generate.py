import numpy as np
import pytest
from scipy import special

import glmm_pb as pb
from tests import brute_force

PRESETS = ["1", "2", "3", "rate", "rate_ratio"]


@pytest.mark.parametrize("name", PRESETS)
def test_alpha_makes_the_expected_share_p(name):
    design = pb.Design.experiment(name)[8]
    drawn = pb.simulate_studies(design, seed=1)
    chances = []
    for study in brute_force.rows(drawn.all.table.drop(columns="study").to_dict("list")):
        t, f, _, _ = brute_force.outcomes(study, design.model, design.theta, design.tau, 0)
        chances.append(special.ndtr(drawn.alpha + design.beta * t) @ f)
    assert np.mean(chances) == pytest.approx(0.6, abs=1e-8)
    assert sorted(drawn.published.labels + drawn.unpublished.labels) == sorted(drawn.all.labels)


@pytest.mark.parametrize("name", PRESETS)
def test_a_large_draw_recovers_its_design(name):
    preset = pb.Design.experiment(name)[8]
    design = pb.Design(**vars(preset) | {"studies": 4000})
    drawn = pb.simulate_studies(design, seed=2)
    assert len(drawn.published) / 4000 == pytest.approx(0.6, abs=3.3 * np.sqrt(0.24 / 4000))
    fit = pb.fit(drawn.all, model=design.model, direction="positive", level=0.999, profile=False)
    assert fit.lower < design.theta < fit.upper
    assert fit.tau_lower < design.tau < fit.tau_upper


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"kind": "estimate"}, "Choose from"),
        ({"model": "nn"}, "count model"),
        ({"tau": -1}, "tau = -1"),
        ({"studies": 2.5}, "whole number"),
        ({"size": (400, 200)}, "lower first"),
        ({"size": (5, 9)}, "do not fit"),
    ],
)
def test_a_bad_design_is_refused(changes, message):
    with pytest.raises(pb.InputError, match=message):
        pb.Design(**{"kind": "odds_ratio", "theta": 0, "tau": 0, "studies": 9} | changes)
