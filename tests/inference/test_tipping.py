import pytest

import glmm_pb as pb
from tests.helpers import load


@pytest.mark.parametrize(
    ("interval", "limit", "low", "high"),
    [("laplace", "upper", 0.7, 0.8), ("profile", "profile_upper", 0.69, 0.7)],
)
def test_the_interval_touches_the_null_there_whatever_the_grid(curve, interval, limit, low, high):
    point, studies = curve.tipping_point(interval=interval), curve.fits[0].studies
    assert (point.status, point.flags) == ("found", ())
    assert low < point.p < high
    assert point.unpublished == pytest.approx(18 * (1 - point.p) / point.p)
    assert getattr(pb.fit(studies, p=point.p), limit) == pytest.approx(0, abs=2e-4)
    other = pb.sensitivity(studies, p=[0.2], profile=False).tipping_point(interval=interval)
    assert other.p == pytest.approx(point.p, abs=1e-4)


def test_the_details_end_with_the_finding(curve):
    assert curve.details().splitlines()[-2:] == [
        "The 95% Laplace interval reaches the null with 7 unpublished studies (72% published), at "
        "p = 0.744.",
        "The 95% profile interval reaches the null with 8 unpublished studies (69% published), at "
        "p = 0.697.",
    ]


def test_never_significant():
    point = pb.sensitivity(load("tau_zero"), p=0.5).tipping_point()
    assert (point.status, point.p, point.unpublished) == ("never_significant", None, None)
    assert "includes the null as published" in str(point)


def test_none_when_selection_works_against_the_finding():
    data = {"estimate": [2.0, 2.1, 1.9, 2.05, 2.2], "se": [0.1, 0.2, 0.15, 0.1, 0.3]}
    point = pb.sensitivity(data, p=1, direction="negative").tipping_point(interval="profile")
    assert (point.status, point.p) == ("none", None)
    assert "down to 1% published" in str(point)


def test_a_tipping_point_on_flagged_fits_says_so():
    point = pb.sensitivity(load("nausea"), p=1).tipping_point()
    assert point.flags == ("beta_on_bound",)
    assert "not to be trusted" in str(point)


def test_no_interval():
    assert pb.sensitivity(load("mirror"), p=1).tipping_point().status == "no_interval"
