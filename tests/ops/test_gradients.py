import pickle

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.compile.mode import Mode
from pytensor.gradient import verify_grad

from glmm_pb import ops
from tests.helpers import SIX, load

CASES = {
    "log_marginal": (lambda d, y, *x: ops.log_marginal(d, y, *x), []),
    "log_selection": (lambda d, y, *x: ops.log_selection(d, y, *x), []),
    "p_select": (lambda d, y, *x: ops.p_select(d, *x), [0.4, -0.3]),
    "solve_alpha": (lambda d, y, *x: ops.solve_alpha(d, *x), [-0.9, 0.6]),
    "solve_omega": (lambda d, y, *x: ops.solve_omega(d, *x, side=-1), [0.6]),
    "p_significant": (lambda d, y, *x: ops.p_significant(d, *x, side=0), []),
    "log_probit_marginal": (lambda d, y, *x: ops.log_probit_marginal(d, y, *x), [0.4, -0.7]),
}


def check(op, name, per_study=False, **options):
    design, y = ops.prepare(load(name), **options)
    function, rest = CASES[op]
    theta = -6.0 if name in ("catheter_days_treated", "duchenne") else -0.5
    point = [theta + np.linspace(0, 0.5, len(y)) if per_study else np.array(theta)]
    point += [np.array(x) for x in (0.6, *rest)]
    tolerances = {"eps": 1e-7, "abs_tol": 1e-5, "rel_tol": 1e-5, "n_tests": 1}
    rng = np.random.default_rng(1)
    verify_grad(
        lambda *x: function(design, y, *x),
        point,
        rng=rng,
        mode=Mode("py", "fast_compile"),
        **tolerances,
    )


@pytest.mark.parametrize(
    ("op", "name", "model"),
    [
        (op, name, model)
        for op in CASES
        for name, model in [*SIX, ("magnesium", "hn")]
        if (op, model) != ("log_probit_marginal", "nn")
    ],
)
def test_gradient(op, name, model):
    # Against the default null, every one-group study is significant for certain.
    far = {"catheter_days_treated": -6.0, "vasospasm": -0.4} if op == "solve_omega" else {}
    check(op, name, model=model, null=far.get(name))


@pytest.mark.parametrize("op", CASES)
def test_gradient_with_a_theta_for_each_study(op):
    check(op, "catheter_days", per_study=True)


@pytest.mark.parametrize(("name", "model"), SIX[:5])
@pytest.mark.parametrize("op", ["p_select", "solve_alpha"])
def test_gradient_of_the_approximation(op, name, model):
    check(op, name, model=model, selection="approximate")


def test_gradient_of_the_risk_ratios_approximation():
    check("p_select", "catheters", measure="RR", selection="approximate")


@pytest.mark.parametrize(
    "op",
    [pytest.param(op, marks=[pytest.mark.slow] * (op in list(CASES)[4:])) for op in CASES],
)
def test_the_default_backend_gives_the_same_without_warnings_and_pickles(op, catheters):
    design, y = ops.prepare(catheters)
    function, rest = CASES[op]
    point = [-0.5, 0.6, *rest]
    inputs = [pt.dscalar() for _ in point]
    output = function(design, y, *inputs)
    outputs = [output, *pytensor.grad(output.sum(), inputs)]
    inputs, outputs = pickle.loads(pickle.dumps((inputs, outputs)))
    expected = pytensor.function(inputs, outputs, mode="FAST_COMPILE")(*point)
    for found, wanted in zip(pytensor.function(inputs, outputs)(*point), expected, strict=True):
        assert found == pytest.approx(wanted, rel=1e-10)
