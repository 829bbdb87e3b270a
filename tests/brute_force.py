"""The likelihood straight from its equations, by SciPy. It shares no code with the package."""

import numpy as np
from scipy import integrate, optimize, special, stats


def log_choose(n, k):
    return special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1)


def rows(data):
    return [dict(zip(data, values, strict=True)) for values in zip(*data.values(), strict=True)]


def estimate_and_se(study, j):
    """For outcomes j of a study. An impossible table is replaced by the nearest possible one."""
    j, offset = np.asarray(j, float), 0.0
    if "n1" in study:
        m = study["y1"] + study["y0"]
        j = np.clip(j, max(0, m - study["n0"]), min(m, study["n1"]))
        cells, signs = [j, study["n1"] - j, m - j, study["n0"] - m + j], [1, -1, -1, 1]
    elif "t1" in study:
        cells, signs = [j, study["y1"] + study["y0"] - j], [1, -1]
        offset = np.log(study["t1"] / study["t0"])
    elif "n" in study:
        cells, signs = [j, study["n"] - j], [1, -1]
    else:
        cells, signs, offset = [j], [1], np.log(study["t"])
    cells = np.array(cells)
    cells = cells + 0.5 * (cells == 0).any(axis=0)
    if study.get("ratio"):
        a, n1, c, n0 = cells[0], cells[0] + cells[1], cells[2], cells[2] + cells[3]
        return np.log(a / n1 / c * n0), np.sqrt(1 / a - 1 / n1 + 1 / c - 1 / n0)
    return np.dot(signs, np.log(cells)) - offset, np.sqrt((1 / cells).sum(axis=0))


def observed(study):
    return study.get("y1", study.get("y"))


def distribution(study, model, top_effect):
    """Return the outcomes, and their probabilities as a function of the true effect."""
    if model == "pn":
        mean = study["t"] * np.exp(top_effect)
        j = np.arange(int(mean + 10 * np.sqrt(mean) + 30 + study["y"]))
        return j, lambda eta: stats.poisson.pmf(j, study["t"] * np.exp(eta))
    if "n" in study:
        j = np.arange(study["n"] + 1)
        return j, lambda eta: stats.binom.pmf(j, study["n"], special.expit(eta))
    m = study["y1"] + study["y0"]
    if model == "bn":
        ratio = study["n1"] / study["n0"] if "n1" in study else study["t1"] / study["t0"]
        j = np.arange(m + 1)
        return j, lambda eta: stats.binom.pmf(j, m, special.expit(eta + np.log(ratio)))
    j = np.arange(max(0, m - study["n0"]), min(m, study["n1"]) + 1)
    weights = log_choose(study["n1"], j) + log_choose(study["n0"], m - j)
    if not study.get("ratio"):
        return j, lambda eta: special.softmax(weights + j * eta)

    def given_risk_ratio(eta):
        control = m / (study["n1"] * np.exp(eta) + study["n0"])
        treated = np.exp(eta) * control
        if max(control, treated) >= 1:
            return 1.0 * (j == (j[-1] if treated >= 1 else j[0]))
        return special.softmax(weights + j * (special.logit(treated) - special.logit(control)))

    return j, given_risk_ratio


def kinks(study, model):
    """Return the log risk ratios at which an arm's risk reaches 1."""
    if model != "hn" or not study.get("ratio"):
        return []
    m, n1, n0 = study["y1"] + study["y0"], study["n1"], study["n0"]
    return [sign * np.log(b / (m - a)) for sign, a, b in ((1, n1, n0), (-1, n0, n1)) if m > a]


def marginal(study, model, theta, tau):
    j, pmf = distribution(study, model, theta + 6.5 * tau)

    def integrand(z):
        return pmf(theta + tau * z) * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)

    points = [z for eta in kinks(study, model) if tau and abs(z := (eta - theta) / tau) < 9]
    precise = {"epsabs": 1e-13, "epsrel": 1e-11, "norm": "max", "points": points or None}
    return j, integrate.quad_vec(integrand, -9, 9, **precise)[0]


def outcomes(study, model, theta, tau, null):
    """Return the t and probability of each outcome, and the observed t and log f."""
    estimate, se = estimate_and_se(study, observed(study))
    if model == "nn":
        z, sd = np.linspace(-9, 9, 4001), np.hypot(se, tau)
        mass = stats.norm.pdf(z) * (z[1] - z[0])
        density = stats.norm.logpdf(estimate, theta, sd)
        return (theta + sd * z - null) / se, mass, (estimate - null) / se, density
    j, f = marginal(study, model, theta, tau)
    estimates, errors = estimate_and_se(study, j)
    return (
        (estimates - null) / errors,
        f,
        (estimate - null) / se,
        np.log(f[j == observed(study)][0]),
    )


def log_likelihood(data, model, theta, tau, beta, p, null=0.0, exempt=()):
    """`theta` may have a value for each study, and `exempt` holds the places of some."""
    pairs = zip(rows(data), np.broadcast_to(theta, len(rows(data))), strict=True)
    parts = [outcomes(study, model, mean, tau, null) for study, mean in pairs]
    # Such a t is published for certain.
    for k in exempt:
        t, f, _, log_f = parts[k]
        parts[k] = 0 * t + 1e9 * beta, f, 1e9 * beta, log_f

    def chances(alpha):
        return np.array([special.ndtr(alpha + beta * t) @ f for t, f, _, _ in parts])

    def excess(alpha):
        return 1 / np.mean(1 / np.maximum(chances(alpha), 1e-200)) - p

    alpha = optimize.brentq(excess, -1e4, 1e4, xtol=1e-13)
    selected = sum(log_f + special.log_ndtr(alpha + beta * t) for _, _, t, log_f in parts)
    return selected - np.log(chances(alpha)).sum()


def approximate_p_select(study, theta, tau, alpha, beta):
    """The delta method for a proportion, by numerical differences."""
    z, weight = np.polynomial.hermite_e.hermegauss(60)
    weight, share, n = weight / weight.sum(), special.expit(theta + tau * z), study["n"]

    def t(j):
        return np.divide(*estimate_and_se(study, j))

    mean, h = t(n * share), 1e-5 * n * share * (1 - share)
    variance = ((t(n * share + h) - t(n * share - h)) / (2 * h)) ** 2 * n * share * (1 - share)
    total = weight @ variance + weight @ mean**2 - (weight @ mean) ** 2
    return special.ndtr((alpha + beta * weight @ mean) / np.sqrt(1 + beta**2 * total))


def posterior_of_theta(data, model, p, side, theta_sd, tau_scale, thetas):
    """Return theta's posterior mass on a grid, with p exact and beta half-normal of scale 2."""
    taus = tau_scale * 4 * (np.arange(24) + 0.5) / 24
    betas = side * 7 * ((np.arange(40) + 0.5) / 40) ** 2
    theta, tau = (x.ravel() for x in np.meshgrid(thetas, taus, indexing="ij"))
    z = np.linspace(-6, 6, 81)
    weight, parts = stats.norm.pdf(z) / stats.norm.pdf(z).sum(), []
    log_prior = stats.norm.logpdf(theta, 0, theta_sd) + stats.norm.logpdf(tau, 0, tau_scale)
    for study in rows(data):
        estimate, se = estimate_and_se(study, observed(study))
        if model == "nn":
            log_prior += stats.norm.logpdf(estimate, theta, np.hypot(se, tau))
            parts.append((estimate / se, se, None))
            continue
        j, pmf = distribution(study, model, 0)
        fine = np.linspace(-35, 35, 7001)
        table = np.array([pmf(eta) for eta in fine]).T
        f = np.array(
            [np.interp(theta[:, None] + tau[:, None] * z, fine, x) @ weight for x in table]
        )
        log_prior += np.log(f[j == observed(study)][0])
        parts.append((estimate / se, np.divide(*estimate_and_se(study, j)), f))

    def chances(alpha, beta):
        for _, t, f in parts:
            if f is None:
                yield special.ndtr(
                    (alpha + beta * theta / t) / np.sqrt(1 + beta**2 * (1 + (tau / t) ** 2))
                )
            else:
                yield (special.ndtr(alpha + beta * t[:, None]) * f).sum(axis=0)

    mass = np.zeros(len(theta))
    for beta in betas:
        low, high = np.full((2, len(theta)), [[-200.0], [200.0]])
        for _ in range(24):
            alpha = (low + high) / 2
            few = np.mean([1 / np.maximum(b, 1e-99) for b in chances(alpha, beta)], axis=0) > 1 / p
            low, high = np.where(few, alpha, low), np.where(few, high, alpha)
        terms = zip(parts, chances(alpha, beta), strict=True)
        selection = sum(special.log_ndtr(alpha + beta * part[0]) - np.log(b) for part, b in terms)
        # The root is the Jacobian of beta's uneven grid.
        mass += np.exp(log_prior + selection) * stats.norm.pdf(beta, 0, 2) * np.sqrt(abs(beta))
    mass = mass.reshape(len(thetas), -1).sum(axis=1)
    return mass / mass.sum()


def _significant(t, side):
    return (side * t if side else np.abs(t)) > stats.norm.ppf(0.975)


def _normal_power(se, side, shift, tau):
    signs = [side] if side else [-1, 1]
    return sum(
        special.ndtr((s * shift - stats.norm.ppf(0.975) * se) / np.hypot(se, tau)) for s in signs
    )


def _step_terms(q, significant, p):
    """Return the sum of log(w / b) over the last axis, or -inf where no omega exists."""
    low, high = np.zeros((*q.shape[:-1], 1)), np.ones((*q.shape[:-1], 1))
    for _ in range(60):
        omega = (low + high) / 2
        few = np.mean(1 / (omega + (1 - omega) * q), axis=-1, keepdims=True) > 1 / p
        low, high = np.where(few, omega, low), np.where(few, high, omega)
    terms = np.log(np.where(significant, 1, omega) / (omega + (1 - omega) * q)).sum(axis=-1)
    return np.where(low[..., 0] > 0, terms, -np.inf)


def step_log_likelihood(data, model, side, theta, tau, p, null=0.0):
    q, seen, total = [], [], 0.0
    for study in rows(data):
        t, f, observed_t, log_f = outcomes(study, model, theta, tau, null)
        se = estimate_and_se(study, observed(study))[1]
        q.append(
            _normal_power(se, side, theta - null, tau)
            if model == "nn"
            else f @ _significant(t, side)
        )
        seen.append(_significant(observed_t, side))
        total += log_f
    return total + float(_step_terms(np.array(q), seen, p))


def step_posterior(data, side, p, thetas):
    """Return theta's posterior mass on a grid, for model nn and the default priors of a ratio."""
    estimate, se = np.transpose([estimate_and_se(study, observed(study)) for study in rows(data)])
    taus = (np.arange(150) + 0.5) / 50
    prior = -0.5 * ((thetas[:, None] / 2.82) ** 2 + (taus / 0.5) ** 2)
    mass = np.exp(step_surface(estimate, se, side, p, thetas, taus) + prior).sum(axis=1)
    return mass / mass.sum()


def step_surface(estimate, se, side, p, thetas, taus):
    """Return the normal model's log-likelihood on a grid."""
    theta, tau = thetas[:, None, None], taus[:, None]
    terms = _step_terms(_normal_power(se, side, theta, tau), _significant(estimate / se, side), p)
    return terms + stats.norm.logpdf(estimate, theta, np.hypot(se, tau)).sum(axis=-1)


def registry_log_likelihood(data, sizes):
    """Return the log-likelihood of trials under model hn, as a function of its five parameters."""
    z, root_size = np.linspace(-8, 8, 321), np.sqrt(np.add(data["n1"], data["n0"]))
    distributions = [
        (j - study["y1"], np.log(pmf(0.0)))
        for study in rows(data)
        for j, pmf in [distribution(study, "hn", 0)]
    ]

    def loglik(theta, tau, rho, a0, a1):
        total = special.log_ndtr(-a0 - a1 * np.sqrt(sizes)).sum()
        for (shift, base), u in zip(distributions, a0 + a1 * root_size, strict=True):
            chance = np.exp(base[shift == 0]) / np.exp(base + np.outer(theta + tau * z, shift)).sum(
                axis=1
            )
            total += np.log(
                0.05
                * np.sum(
                    chance * special.ndtr((u + rho * z) / np.sqrt(1 - rho**2)) * np.exp(-z * z / 2)
                )
                / np.sqrt(2 * np.pi)
            )
        return total

    return loglik


def general_log_likelihood(data, model, theta, tau, p, shape, weights, *, beta=None, side=None):
    """With true effects of a `shape` (weights, means, sds), and a weight for each row."""
    shares, means, sds = map(np.array, shape)
    means = means - shares @ means
    spread = np.sqrt(shares @ (means**2 + sds**2))
    components = list(zip(theta + tau * means / spread, tau * sds / spread, strict=True))
    studies = [[outcomes(x, model, mean, sd, 0.0) for mean, sd in components] for x in rows(data)]

    def chance(t, anchor):
        if beta is None:
            return np.where(_significant(t, side), 1.0, anchor)
        return special.ndtr(anchor + beta * t)

    def by_size(anchor):
        return np.array([shares @ [chance(t, anchor) @ f for t, f, _, _ in x] for x in studies])

    def excess(anchor):
        return 1 / np.average(1 / np.maximum(by_size(anchor), 1e-200), weights=weights) - p

    anchor = optimize.brentq(excess, *((0, 1) if beta is None else (-50, 50)), xtol=1e-13)
    own = [
        shares @ np.exp([x[3] for x in study]) * chance(study[0][2], anchor) for study in studies
    ]
    return np.dot(weights, np.log(own / by_size(anchor)))
