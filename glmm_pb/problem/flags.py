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
    "tau_not_estimable": (
        "The data cannot estimate tau, since only one study informs the effect or every count is "
        "at the same end of its range. tau is held at 0, so the intervals are a common effect's."
    ),
    "no_finite_estimate": (
        "The likelihood has no maximum at a finite theta and tau, as when an arm has no event in "
        "any study; the interval is then a common effect's. Values that do not exist are shown as "
        "none."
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
    "poor_fit": (
        "The studies fit this rule and p far worse than they fit no selection. The estimate is "
        "forced by the assumption."
    ),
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


_READ = "so the interval is the thing to read."
# How the first screen completes "At 50% published, ...", for flags that change what to do.
PLAINLY = {
    "beta_on_bound": f"the estimate rests on the most extreme selection allowed, {_READ}",
    "omega_at_zero": "the best fit is on the edge where no study appears unless it is "
    f"significant, {_READ}",
    "beta_at_zero": f"the estimate does not move. That is no evidence against bias, {_READ}",
    "no_finite_estimate": f"the data set no finite best estimate, {_READ}",
    "two_modes": f"an effect in the other direction fits almost as well, {_READ}",
    "no_omega": "there is no result: more than that share of studies would be significant by "
    "chance.",
    "all_significant": "every study is significant, so the result rests on the share assumed.",
    "none_significant": "no study is significant, so this form of selection can do little.",
    "poor_fit": "the published studies could hardly have arisen from such selection, so the "
    "result is forced by the assumption and is no estimate of the effect.",
    "posterior_inexact": "the posterior median may be inexact. Do not report it.",
    "not_converged": "the calculation did not settle. Do not report that result.",
}
# These concern the estimate alone, and so not a table that shows only its interval.
OF_THE_MAXIMUM = ("beta_on_bound", "beta_at_zero", "no_finite_estimate", "two_modes")


# What a fit with registered trials says of its flags.
REGISTRY_PLAINLY = {
    "separated": "Size alone tells the published trials from the rest, so the data cannot show "
    "whether results mattered too. That is no evidence against bias.",
    "rho_on_bound": "The estimate rests on the strongest link allowed between a trial's effect "
    f"and its publication, {_READ}",
    "tau_at_zero": "The studies differ no more than chance would make them, so this model cannot "
    "move the estimate.",
    "tau_not_estimable": "The data cannot show how much the studies differ, so this model cannot "
    "move the estimate, and the interval is a common effect's.",
    "no_finite_estimate": f"The data set no finite best estimate, {_READ}",
    "not_converged": "The calculation did not settle. Do not report this result.",
}
