"""What can happen to a fit. Each flag is worded here, and nowhere else."""

from typing import NamedTuple


class Flag(NamedTuple):
    """A flag's name in a table, and the clause that explains it."""

    title: str
    meaning: str
    # Whether the Laplace interval is missing or too narrow under it.
    spoils_laplace: bool = False
    # What it puts in doubt: "nothing", only the "estimate", or the whole "result".
    doubts: str = "result"


FLAGS = {
    "beta_on_bound": Flag(
        "β at its limit",
        "the estimate rests on the strongest selection allowed, so read the interval",
        spoils_laplace=True,
        doubts="estimate",
    ),
    "beta_at_zero": Flag(
        "β at 0",
        "publication at random fits best on this side, so the estimate does not move with the "
        "share published, which is no evidence against bias",
        spoils_laplace=True,
        doubts="estimate",
    ),
    "rho_on_bound": Flag(
        "ρ at its limit",
        "the estimate rests on the strongest link allowed between a study's effect and its "
        "publication (|ρ| = 0.99), which a Laplace interval treats as known",
    ),
    "separated": Flag(
        "separated by size",
        "size alone tells the published trials from the rest, so the data cannot show whether "
        "results mattered too",
    ),
    "tau_at_zero": Flag(
        "τ at 0",
        "τ = 0 fits best, so the studies differ no more than chance would make them",
        doubts="nothing",
    ),
    "tau_not_estimable": Flag(
        "τ not estimable",
        "the data cannot estimate τ, so it is held at 0 and the interval is a common effect's",
        doubts="nothing",
    ),
    "no_finite_estimate": Flag(
        "no finite estimate",
        "the likelihood has no finite maximum, so read the interval, which is a common effect's",
        spoils_laplace=True,
        doubts="estimate",
    ),
    "not_positive_definite": Flag(
        "no standard error",
        "the information matrix is not positive definite, so there is no standard error",
        spoils_laplace=True,
        doubts="nothing",
    ),
    "omega_at_zero": Flag(
        "ω at 0",
        "the best fit is on the edge where only significant studies are published (ω = 0), so "
        "read the interval",
        spoils_laplace=True,
    ),
    "no_omega": Flag(
        "no ω",
        "there is no result, since more than that share of studies would be significant, and so "
        "published, whatever the effect",
    ),
    "all_significant": Flag(
        "all significant", "every study is significant, so the result rests on the share assumed"
    ),
    "none_significant": Flag(
        "none significant", "no study is significant, so the data hold none that the rule favours"
    ),
    "two_modes": Flag(
        "two maxima",
        "an effect in the other direction fits almost as well, so read the interval",
        spoils_laplace=True,
        doubts="estimate",
    ),
    "poor_fit": Flag(
        "poor fit",
        "the studies fit such selection far worse than they fit none, so the result is forced by "
        "the assumption",
    ),
    "posterior_inexact": Flag(
        "inexact posterior", "the posterior did not settle on its grid, so do not report it"
    ),
    "not_converged": Flag(
        "not converged", "the search did not converge, so do not report that result"
    ),
    "untrusted": Flag(
        "failed diagnostics", "the sampler's diagnostics failed, so do not report it"
    ),
}
DISTRUSTED = tuple(name for name, flag in FLAGS.items() if flag.spoils_laplace)
