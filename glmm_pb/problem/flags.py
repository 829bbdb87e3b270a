"""The names for what can happen to a fit, and what each means for a reader."""

MEANINGS = {
    "beta_on_bound": "beta ran to its bound of 10 in size, where selection is all but a step.",
    "beta_at_zero": (
        "beta = 0 fits best on this side, so the estimate does not move with p. That is no "
        "evidence against bias."
    ),
    "rho_on_bound": "rho ran to its bound of 0.99 in size. A Laplace interval treats it as known.",
    "separated": "Size alone tells the published trials from the rest, so a1 has no finite "
    "estimate.",
    "tau_at_zero": "tau = 0 fits best: the studies differ no more than chance would make them.",
    "no_finite_estimate": (
        "The likelihood has no maximum at a finite theta and tau, as when an arm has no event in "
        "any study. Values that do not exist are shown as none."
    ),
    "not_positive_definite": (
        "The information matrix is not positive definite, so there is no standard error."
    ),
    "omega_at_zero": (
        "omega = 0 fits best: the fit is on the edge where only significant studies are published."
    ),
    "no_omega": (
        "No omega meets the constraint: whatever the effect, more than this share of studies would "
        "be significant, and so published. Values that do not exist are shown as none."
    ),
    "all_significant": "Every study is significant, so only the assumed p limits the selection.",
    "none_significant": "No study is significant, so the data hold none that the rule favours.",
    "two_modes": "A second maximum, across the null, fits almost as well.",
    "posterior_inexact": (
        "The posterior has mass at the edge of its grid, or did not settle. Use sample()."
    ),
    "not_converged": "The search stopped short of a maximum. Do not report this row.",
}

# The Laplace interval is missing or too narrow under these.
DISTRUSTED = (
    "beta_on_bound",
    "beta_at_zero",
    "no_finite_estimate",
    "not_positive_definite",
    "omega_at_zero",
    "two_modes",
)
