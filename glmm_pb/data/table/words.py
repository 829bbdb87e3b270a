"""What the words of a header, or the name of an arm, suggest. Nothing here looks at a number."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

# Whole headers that other programs write, and the role of each.
_CONVENTIONS = {
    "y1": "y1 ai x1i tpos evente ee et rt xt yt dt",
    "n1": "n1 n1i ne nt",
    "f1": "bi tneg",
    "t1": "t1 t1i timee",
    "y0": "y0 ci x2i cpos eventc ec rc xc yc dc",
    "n0": "n0 n2i nc",
    "f0": "di cneg",
    "t0": "t0 t2i timec",
    "mean1": "m1i m1 meane",
    "sd1": "sd1i sde",
    "mean0": "m2i meanc",
    "sd0": "sd2i sdc",
    "y": "y xi",
    "n": "n ni",
    "f": "mi",
    "t": "t ti",
    "estimate": "estimate yi te effect effectsize logor lnor logrr lnrr loghr lnhr logoddsratio "
    "logriskratio loghazardratio",
    "difference": "md smd wmd rd difference meandifference standardisedmeandifference "
    "standardizedmeandifference riskdifference",
    "se": "se sei sete standarderror stderr stderror selogor selnor selogrr selnrr seloghr selnhr "
    "lnse logse selog seoflog",
    "variance": "vi variance var",
}
_VOCABULARY = {
    "control": "control controls ctrl ctl cntrl cont con placebo plac pbo pla comparator "
    "comparison comp sham cg unexposed unvaccinated nonusers",
    "treated": "treatment treated treat trt tx experimental exp expt intervention interv int "
    "active drug ig eg exposed vaccinated",
    "y": "event events evt evts ev case cases death deaths died dead mortality responder "
    "responders response responses success successes infection infections infected positive "
    "positives affected numerator failures relapses complications",
    "n": "total totals tot size samplesize sample patients participants subjects randomised "
    "randomized analysed analyzed enrolled denominator atrisk evaluated tested people persons",
    "f": "nonevent nonevents noncases nonresponders alive survived survivors",
    "t": "time persontime",
    "percent": "percent percentage pct perc rate proportion prop risk incidence prevalence",
    "lower": "lower low lcl lci ll lb lo cill",
    "upper": "upper high ucl uci ul ub hi ciul",
    # A column with one of the words from here on holds no count of events or subjects.
    "mean": "mean means average avg",
    "sd": "sd sds stdev stddev",
    "se": "se sem",
    "variance": "var variance",
    "measurement": "median iqr age weight score dose bmi duration p "
    "sex gender male males female females date",
    "filler": "number num no of in the with group grp arm per for and count all",
}
_MEANING = {word: meaning for meaning, words in _VOCABULARY.items() for word in words.split()}
_ROLES = {key: role for role, keys in _CONVENTIONS.items() for key in keys.split()}
_PHRASES = [
    (re.compile(rf"\b(?:{pattern})\b"), words)
    for pattern, words in {
        "(usual|standard|routine|conventional) (of )?(care|therapy|treatment)|treatment as "
        "usual|tau|soc|wait ?(ing )?list": "control",
        "(no|without) (treatment|intervention|prophylaxis|therapy|drug)|(not|non|un) "
        "?(treated|exposed|vaccinated)": "control",
        "(non|without|without an|free of) (events?|cases?|responders?|infection)|events? "
        "free": "nonevents",
        "(person|patient|participant|catheter|device|woman|child)s? "
        "?(time|years?|months?|weeks?|days?)|pyears|pyrs|py": "persontime",
        # A multiple is a matter of units. After "per" it makes a rate.
        "(?<!per )(10+( 000)*|1( 000)+) persontime": "persontime",
        "at risk": "atrisk",
        "(standard|std|st) dev(iations?)?|s d": "sd",
        "(standard|std) err(ors?)?( of the mean)?": "se",
        r"(\d) (hours?|days?|weeks?|months?|years?)": "sometime",
    }.items()
]
_RATIOS = {
    "odds ratio": "or|(peto)?oddsratio|petoor",
    "risk ratio": "rr|riskratio|relativerisk",
    "hazard ratio": "hr|hazardratio",
    "rate ratio": "irr|(incidence)?rateratio",
    "ratio": "ratio",
}
# What a column that tells a study's rows apart can be about. The first match counts.
_TOPICS = {
    "outcome": "outcome outcomes endpoint endpoints event ae definition",
    "time": "time timepoint followup follow visit week weeks month months day days period",
    "subgroup": "subgroup subset stratum strata population sex gender age cohort site centre "
    "center analysis",
    "dose": "dose dosage",
    "year": "year",
    "arm": "arm arms group treatment treat trt tx intervention regimen allocation condition drug "
    "therapy comparator t",
}


@lru_cache(maxsize=4096)
def key_of(header: str) -> str:
    """Return a header without its case, spacing or punctuation."""
    # "Events (%)" holds no counts.
    text = unicodedata.normalize("NFKC", header).casefold().replace("%", "percent")
    return "".join(char for char in text if char.isalnum())


def ratio_named(text: str) -> str:
    """Return the ratio that a header or a cell names, such as "hazard ratio" for "aHR", or ""."""
    key = key_of(text)
    form = r"(adjusted|adj|a|crude)?({})(\d\d(percent)?ci)?"
    return next((name for name, x in _RATIOS.items() if re.fullmatch(form.format(x), key)), "")


def meaning_of(word: str) -> str:
    """Return the key of `_VOCABULARY` that a word belongs to, or ""."""
    return _MEANING.get(word, "")


def _unglue(word: str) -> list[str]:
    """Return the known words that were run together, as in "nctrl", or else the word."""
    if word not in _MEANING:
        for k in range(1, len(word) if len(word) < 40 else 0):
            head = word[:k]
            if head in _MEANING or head in ("n", "r"):
                tail = _unglue(word[k:])
                known = all(
                    (x in _MEANING and x not in ("se", "sd", "var", "sem")) or x == "n"
                    for x in tail
                )
                # Short pieces fit too many ordinary words.
                if known and max(map(len, [head, *tail])) > 3 - (head in ("n", "r")):
                    return [head, *tail]
    return [word]


def words_of(text: str) -> list[str]:
    """Return the words and numbers of a header or a name, in lower case."""
    text = unicodedata.normalize("NFKC", text[:200])
    # In "50% relief" the percentage is part of the outcome's name.
    text = re.sub(r"(?<=\d\d)%(?!\s*\)|\s*$)", " ", text).replace("%", " percent ")
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", text).casefold()
    text = " ".join(re.findall(r"[^\W\d_]+|\d+", re.sub(r"\bno\.(?!\w)|#", " number ", text)))
    for pattern, words in _PHRASES:
        text = pattern.sub(words, text)
    return [part for word in text.split() for part in _unglue(word)]


@dataclass(frozen=True)
class Header:
    """What a header seems to say."""

    # A role without its arm, such as "y" or "se"; "measurement"; or "" if the words do not say.
    quantity: str = ""
    # "1" for treated, "0" for control, or "".
    side: str = ""
    # The words left over, which may name an arm or an outcome.
    rest: frozenset[str] = frozenset()
    numeral: str = ""
    # Whether the whole header is a convention.
    exact: bool = False


def _quantity(words: list[str], meanings: list[str]) -> str:
    if summaries := [x for x in ("variance", "mean", "sd", "se") if x in meanings]:
        described = set(words) & {"age", "bmi", "dose", "baseline", "median", "iqr", "difference"}
        # "SE of the mean" is one number, and "Mean (SD)" two.
        named = next(x for x in meanings if x in summaries)
        return "measurement" if described or "follow" in words or "followup" in words else named
    if (
        {"lower", "upper"} & set(meanings)
        and not {"y", "n", "measurement"} & set(meanings)
        and "n" not in words
    ):
        return "lower" if "lower" in meanings else "upper"
    # "Mortality total" counts subjects, where "Total deaths" counts events.
    if (
        meanings[-1:] == ["n"]
        and words[-1].startswith("tot")
        and not {"event", "events"} & set(words)
    ):
        meanings = [x for x in meanings if x != "y"]
    for quantity in ("measurement", "percent", "f", "y", "t", "n"):
        if quantity in meanings:
            return quantity
    if "n" in words:
        return "n"
    return "y" if {"r", "x", "y", "e"} & set(words) else ""


def _arm_letters(words: list[str], meanings: list[str]) -> set[str]:
    """Return the single letters that stand for an arm. Alone, e stands for events instead."""
    counted = set(words) & {"y", "x", "r", "n"} or set(meanings) & {"y", "n", "mean", "sd"}
    return set(words) & set("ctie" if counted else "cti")


@lru_cache(maxsize=4096)
def header_of(text: str) -> Header:
    """Return what a header seems to say."""
    key = key_of(text)
    words = words_of(text)
    numeral = next((word for word in words if word in tuple("0123456789ab")), "")
    if role := _ROLES.get(key):
        quantity = role.rstrip("01")
        return Header(quantity, role.removeprefix(quantity), numeral=numeral, exact=True)
    if ratio_named(text):
        return Header("ratio")
    meanings = list(map(meaning_of, words))
    quantity = _quantity(words, meanings)
    letters = _arm_letters(words, meanings)
    side = ""
    if "control" in meanings or letters == {"c"}:
        side = "0"
    elif "treated" in meanings or letters:
        side = "1"
    if not quantity and side and set(words) & {"number", "num"}:
        quantity = "n"
    rest = {w for w, m in zip(words, meanings, strict=True) if m in ("", "lower", "upper")}
    rest -= {*"nrxye", *letters}
    # In "no vaccine", the no does not stand for a number.
    rest |= {a for a, b in pairwise(words) if a == "no" and b in rest}
    if not side and numeral in ("0", "1", "2"):
        side = "1" if numeral == "1" else "0"
        rest = rest - {numeral}
    # A time with other words, such as a time of follow-up, is no person-time.
    if quantity == "t" and rest and "persontime" not in words:
        quantity = ""
    return Header(quantity, side, frozenset(rest), numeral)


def topic_of(header: str) -> str:
    """Return what a column of names is about: a key of `_TOPICS`, or ""."""
    words = {*words_of(header), key_of(header)}
    return next((topic for topic, known in _TOPICS.items() if words & set(known.split())), "")


def is_generic(text: str) -> bool:
    """Say whether a piece of a header only says what kind of number it holds."""
    return all(
        meaning_of(x) in ("n", "mean", "sd", "se", "filler")
        or x in ("event", "events", "evt", "evts", "ev", "case", "cases", *"nrxye")
        for x in words_of(text)
    )


def is_control(name: str) -> bool:
    """Say whether an arm's name is one that only a control has."""
    words = set(words_of(name))
    return bool(words & {"placebo", "sham", "pbo"}) or (
        bool(words & {"control", "controls", "ctrl", "comparator", "unexposed"})
        # "Tight glucose control" is a treatment.
        and words
        <= {
            "control",
            "controls",
            "ctrl",
            "comparator",
            "unexposed",
            "group",
            "arm",
            "active",
            "historical",
            "the",
            "alone",
            "only",
        }
    )
