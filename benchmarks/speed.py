"""Time the fits in a warm process.

python -m benchmarks.speed [PART ...]
"""

import platform
import sys
import time
import warnings
from functools import partial
from statistics import median

import numpy as np
import pymc as pm

import glmm_pb as pb
from glmm_pb.data.examples import EXAMPLES
from tests.app.browser import chromium, new_page, served, upload
from tests.helpers import load, run

LARGE = """
import resource, time, glmm_pb as pb
from benchmarks.speed import trials
pb.fit(trials(20), p=0.5, profile=False)
studies = trials(20)
studies.update({k: [*studies[k][:-1], v] for k, v in
                {"y1": 80_000, "n1": 2_000_000, "y0": 90_000, "n0": 2_000_000}.items()})
start = time.perf_counter()
pb.sensitivity(studies, profile=False)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""
LARGE_ANSWER = """
import resource, glmm_pb as pb
from benchmarks.speed import trials
pb.adjust({name: 1000 * x for name, x in trials(20).items()})
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""
# Playwright's own waits poll, and can be half a second late.
NEW_ANSWER = """() => new Promise((done) => {
    const look = () => {
        const words = document.querySelector("body:not(.stale) #words:not([data-timed])");
        if (!words?.checkVisibility()) return requestAnimationFrame(look);
        words.dataset.timed = "yes";
        done();
    };
    look();
})"""
sweep = partial(pb.sensitivity, profile=False)


def seconds(work, repeats=5):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return median(times)


def gigabytes(rss):
    return f"{rss / (1e9 if sys.platform == 'darwin' else 1e6):.2f} GB"


def trials(count, scale=1):
    """Two-arm trials of about ten events each, times the scale."""
    rng = np.random.default_rng(0)
    n1, n0 = scale * rng.integers(50, 300, (2, count))
    y1 = rng.binomial(n1, 0.04 * np.exp(rng.normal(-0.5, 0.3, count)))
    return {"y1": y1, "n1": n1, "y0": rng.binomial(n0, 0.04), "n0": n0}


def row(work, *figures):
    print(f"| {work} | {' | '.join(figures)} |", flush=True)


def growth(work, call, data_sets):
    times = [seconds(partial(call, data), 5 if k == 0 else 1) for k, data in enumerate(data_sets)]
    ratios = (
        f"up to {max(np.divide(times[1:], times[:-1])):.1f} times a step, "
        f"{times[-1] / times[0]:.0f} in all"
    )
    row(work, ", ".join(f"{t:.2f}" for t in times), ratios)


def small(catheters):
    plain = seconds(partial(sweep, catheters), 9)
    row("`catheters`, sweep", f"{plain:.2f}", "")
    fresh = iter(catheters.table.assign(n1=catheters["n1"] + k) for k in range(1, 99))
    one = seconds(lambda: pb.fit(next(fresh), model="bn", profile=False), 21)
    row("`catheters`, `bn`, p = 1, a new DataFrame", f"{one:.3f}", "")
    profile = seconds(partial(pb.sensitivity, catheters))
    row(
        "the sweep with profile intervals",
        f"{profile:.2f}",
        f"{profile / plain:.1f} times the sweep",
    )
    bayes = seconds(partial(pb.sensitivity, catheters, bayes=True), 3)
    row("the same with `bayes=True`", f"{bayes:.2f}", f"adds {bayes / profile - 1:.1f} times that")
    for rule in ("step", "two_sided"):
        taken = seconds(partial(sweep, catheters, rule=rule))
        row(f"the sweep under `{rule}`", f"{taken:.2f}", f"{taken / plain:.1f} times probit's")


def large(_):
    taken, memory = map(float, run(sys.executable, "-c", LARGE).split())
    row(
        "20 studies, one of 170,000 events; sweep",
        f"{taken:.1f}",
        gigabytes(memory),
    )
    growth("20, 200 and 2,000 studies; sweep", sweep, [trials(count) for count in (20, 200, 2000)])
    scaled = [{name: 10**k * x for name, x in trials(20).items()} for k in range(5)]
    growth("every count times 1, 10, …, 10,000; sweep", sweep, scaled)
    growth("the same; one fit at p = 0.7", partial(sweep, p=0.7), scaled)
    growth("the same; that fit with `bayes=True`", partial(sweep, p=0.7, bayes=True), scaled)
    growth("the same; that fit under `step`", partial(sweep, p=0.7, rule="step"), scaled)
    growth(
        "the same sizes, with events drawn afresh; sweep",
        sweep,
        [trials(20, 10**k) for k in range(5)],
    )


def beside(work, ours, usual, name):
    row(work, f"{ours:.2f}", f"{ours / usual:.1f} times {name}")


def answer(catheters):
    pb.adjust(catheters)
    usual = seconds(partial(pb.sensitivity, catheters))
    beside(
        "`catheters`, `adjust`", seconds(partial(pb.adjust, catheters)), usual, "a default sweep"
    )
    scaled = [{name: 10**k * x for name, x in trials(20).items()} for k in range(4)]
    growth("`adjust`, every count times 1, 10, 100 and 1,000", pb.adjust, scaled)
    growth("the same sizes, events drawn afresh", pb.adjust, [trials(20, 10**k) for k in range(4)])
    growth("`adjust`, 20, 200 and 2,000 studies", pb.adjust, [trials(n) for n in (20, 200, 2000)])
    memory = float(run(sys.executable, "-c", LARGE_ANSWER))
    row("`adjust`, every count times 1,000, whole process", "", gigabytes(memory))


def workflow(catheters):
    def fresh(part):
        answers = iter([pb.adjust(catheters) for _ in range(6)])
        part(next(answers))
        return seconds(lambda: part(next(answers)))

    usual = seconds(partial(pb.adjust, catheters))
    beside("`adjust`, then its table", usual + fresh(lambda x: x.table), usual, "`adjust`")
    beside("`study_effects`", fresh(lambda x: x.study_effects), usual, "`adjust`")
    beside("`check()`", fresh(lambda x: x.check()), usual, "`adjust`")
    logistic = pb.ways.Custom(lambda t, level: pm.math.sigmoid(level + t))
    own, built_in = (
        seconds(partial(pb.adjust, catheters, ensemble={way: 1}))
        for way in (logistic, pb.ways.Probit())
    )
    beside("a `Custom` way", own, built_in, "`Probit`")


def nuts(work):
    """Return the result of a run and its time, once a short one has compiled the model."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pb.AnalysisWarning)
        work(draws=10, tune=10, chains=1)
    start = time.perf_counter()
    return work(seed=1), time.perf_counter() - start


def assumptions(catheters):
    for name in ("catheters", "magnesium", "streptokinase"):
        table = load(name).table
        paired = table.assign(site=np.arange(len(table)) // 2)
        normal = seconds(partial(pb.adjust, table, ensemble="normal"))
        default = seconds(partial(pb.adjust, table))
        beside(f"`{name}`, `adjust`", default, normal, '`ensemble="normal"`')
        clustered = seconds(partial(pb.adjust, paired, cluster="site"))
        beside("the same in clusters of two", clustered, default, "that")
        fit = partial(pb.fit, table, p=0.7)
        mixed = seconds(partial(fit, random_effects="heavy_tailed"))
        beside("a heavy-tailed fit at p = 0.7", mixed, seconds(fit), "a normal one")


def sampling(_):
    for name in EXAMPLES:
        posterior, taken = nuts(partial(pb.sample, pb.load_example(name), p=0.7))
        x = posterior.table.iloc[0]
        facts = f"R-hat {x.r_hat:.3f}, {x.ess_theta:,.0f} effective, {x.divergences} divergent"
        row(f"`sample` on `{name}` at p = 0.7", f"{taken:.0f}", facts)


def options(catheters):
    moderated = load("moderated")
    for work, studies, option in (
        ("a default sweep with two moderators", moderated, {"moderators": "dose + age"}),
        ("`catheters`, a default sweep of the risk ratio", catheters, {"measure": "RR"}),
        ("`magnesium`, the same", load("magnesium"), {"measure": "RR"}),
    ):
        pb.fit(studies, p=0.7, **option)
        usual = seconds(partial(pb.sensitivity, studies), 3)
        taken = seconds(partial(pb.sensitivity, studies, **option), 3)
        beside(work, taken, usual, "that without the option")


def page(catheters):
    content = catheters.table.to_csv(index=False)
    with served() as address, chromium() as browser:
        tab = new_page(browser, address)
        names = (f"trials{k}.csv" for k in range(99))

        def upload_to_answer():
            upload(tab, next(names), content)
            tab.click("#go")
            tab.evaluate(NEW_ANSWER)

        upload_to_answer()
        row("the page, from upload to answer", f"{seconds(upload_to_answer, 7):.1f}", "")


def main():
    print(f"Python {platform.python_version()}, PyMC {pm.__version__}\n")
    print("| work | seconds | |\n|---|---|---|")
    catheters = pb.load_example("catheters")
    for rule in ("probit", "step"):
        pb.sensitivity(catheters, rule=rule, p=[1, 0.7], bayes=True)
    for part in (small, answer, workflow, options, large, assumptions, sampling, page):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part(catheters)


if __name__ == "__main__":
    main()
