"""The names for what can happen to a fit, and what each means for a reader."""

MEANINGS = {
    "beta_on_bound": "beta ran to its bound of 10 in size, where selection is all but a step.",
    "beta_at_zero": (
        "beta = 0 fits best on this side, so the estimate does not move with p. That is no "
        "evidence against bias."
    ),
    "rho_on_bound": "rho ran to its bound of 0.99 in size, and the interval treats it as known.",
    "tau_at_zero": "tau = 0 fits best: the studies differ no more than chance would make them.",
    "no_finite_estimate": (
        "The likelihood has no maximum at a finite theta and tau, as when an arm has no event in "
        "any study. Values that do not exist are shown as none."
    ),
    "not_positive_definite": (
        "The information matrix is not positive definite, so there is no standard error."
    ),
    "not_converged": "The search stopped short of a maximum. Do not report this row.",
}

# The Laplace interval is missing or too narrow under these.
DISTRUSTED = ("beta_on_bound", "beta_at_zero", "no_finite_estimate", "not_positive_definite")
