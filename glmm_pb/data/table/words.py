"""The words of a header, and the few that we know. Nothing here looks at a number."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from glmm_pb.studies.kinds import MEANINGS

# Whole headers that other programs write, by the role of each.
_CONVENTIONS = {
    "y1": "y1 ai x1i tpos evente ee et rt xt yt dt",
    "n1": "n1 n1i ne nt",
    "f1": "bi tneg",
    "t1": "t1 t1i timee",
    "y0": "y0 ci x2i cpos eventc ec rc xc yc dc",
    "n0": "n0 n2i nc",
    "f0": "di cneg",
    "t0": "t0 t2i timec",
    "mean1": "m1i meane",
    "sd1": "sd1i sde",
    "mean0": "m2i meanc",
    "sd0": "sd2i sdc",
    "y": "xi",
    "n": "ni",
    "f": "mi",
    "t": "t ti",
    "estimate": "estimate yi te effect effectsize logor lnor logrr lnrr loghr lnhr logoddsratio "
    "logriskratio loghazardratio",
    "difference": "md smd wmd rd difference meandifference standardisedmeandifference "
    "standardizedmeandifference riskdifference",
    "se": "sei sete stderr stderror selogor selnor selogrr selnrr seloghr selnhr lnse logse selog",
    "variance": "vi",
}
# The words for quantities. No drug or outcome needs to be listed.
_QUANTITIES = {
    "y": "event events evt evts ev case cases numerator r x y e",
    "n": "n total totals tot size samplesize sample patients participants subjects randomised "
    "randomized analysed analyzed enrolled denominator atrisk evaluated tested people persons",
    "f": "nonevent nonevents noncases nonresponders alive survived survivors",
    "t": "time persontime t",
    "percent": "percent percentage pct perc rate proportion prop risk incidence prevalence",
    "mean": "mean means average avg m",
    "sd": "sd sds stdev stddev s",
    "se": "se sem",
    "variance": "var variance",
    "filler": "number num no of in the with group grp g arm per for and or count all",
}
_SIDES = {
    "0": "control controls ctrl ctl cntrl cont con placebo plac pbo pla comparator comparison "
    "comp sham cg unexposed unvaccinated nonusers usualcare untreated c 0 2",
    "1": "treatment treated treat trt tx experimental exp expt intervention interv int active "
    "drug ig eg exposed vaccinated t i e 1",
}
# These say that a column counts events, even where nothing else does.
EVENT_NOUNS = frozenset(
    "death responder response success infection infected positive affected failure relapse "  # noqa: SIM905
    "complication".split()
)
NEGATIONS = frozenset({"no", "non", "not", "without"})
# These hint at a control, in a name that could also be a treatment's.
_WEAK_CONTROLS = frozenset(
    "control conservative standard conventional usual routine observation expectant none saline "  # noqa: SIM905
    "vehicle p".split()
)
_UNIT = "(hour|day|week|month|year)s?"
# Words that mean one thing together. With no key of their own, they are run together.
_PHRASES = [
    (re.compile(rf"\b(?:{pattern})\b"), key)
    for pattern, key in {
        "(usual|standard|routine) (of )?care|(treatment|care) as usual|tau|soc|wait ?(ing )?list": (
            "usualcare"
        ),
        "(no|without) (treatment|intervention|prophylaxis|therapy|drug)|(not|non|un) "
        "?(treated|exposed|vaccinated)": "untreated",
        "(non|without|without an|free of) (events?|cases?|responders?|infection)|events? "
        "free": "nonevents",
        "(person|patient|participant|catheter|device|woman|child)s? "
        "?(time|years?|months?|weeks?|days?)|pyears|pyrs|py": "persontime",
        # A multiple is a matter of units. After "per" it makes a rate.
        "(?<!per )(10+( 000)*|1( 000)+) persontime": "persontime",
        "(standard|std|st) dev(iations?)?|s d": "sd",
        "((standard|std) err(ors?)?|se)( of( the)? mean)?": "se",
        "q [13]|quartiles?|interquartile range": "iqr",
        "from baseline|sample size|follow up|at risk": "",
        "(odds|risk|hazard|rate) ratio|relative risk": "",
        rf"\d+ {_UNIT}|{_UNIT} \d+|vitamin [a-z]": "",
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
_ROLE, _MEANING, _SIDE = (
    {word: key for key, words in listed.items() for word in words.split()}
    for listed in (_CONVENTIONS, _QUANTITIES, _SIDES)
)
_PIECE = re.compile(r"\d\d%(?!\s*\)|\s*$)|%|#|\d+|[^\W\d_]+")
_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")


class Word(NamedTuple):
    """A word in lower case, and where it stands in its text."""

    key: str
    start: int
    end: int


@lru_cache(maxsize=4096)
def key_of(header: str) -> str:
    """Return a header without its case, spacing or punctuation."""
    # "Events (%)" holds no counts.
    text = unicodedata.normalize("NFKC", header).casefold().replace("%", "percent")
    return "".join(char for char in text if char.isalnum())


def role_of(header: str) -> str:
    """Return the role that a whole header has by convention, or ""."""
    if header in MEANINGS.keys() - {"study", "arm", "n"}:
        return header
    # In capitals, MI is an infarction.
    return "" if header == "MI" else _ROLE.get(key_of(header), "")


def meaning_of(word: str) -> str:
    """Return the quantity that a word names, "filler", or ""."""
    return _MEANING.get(word, "")


def side_of(word: str) -> str:
    """Return "1" if a word can stand for the treated arm, "0" for the control, or else ""."""
    return _SIDE.get(word, "")


def stem(word: str) -> str:
    """Return a word as it is compared with others."""
    return "death" if word in ("died", "dead", "mortality") else re.sub("(?<=..[^s])s$", "", word)


def ratio_named(text: str) -> str:
    """Return the ratio that a header or a cell names, such as "hazard ratio" for "aHR", or ""."""
    key = key_of(text)
    form = r"(adjusted|adj|a|crude)?({})(\d\d(percent)?ci)?"
    return next((name for name, x in _RATIOS.items() if re.fullmatch(form.format(x), key)), "")


def _is_known(word: str) -> bool:
    return bool(meaning_of(word) or side_of(word)) or stem(word) in EVENT_NOUNS


def _unglued(word: str) -> list[str]:
    """Return the known words that were run together, as in "nctrl", or else the word."""
    for k in range(1, len(word) if len(word) < 40 and not _is_known(word) else 0):
        head = word[:k]
        tail = _unglued(word[k:]) if _is_known(head) else [""]
        # Short pieces fit too many ordinary words.
        lengths = [len(x) for x in (head, *tail)]
        long = max(lengths) > 3 or (head in "nrms" and tail[0] in ("trt", "ctl", "exp", "pbo"))
        if long and all(map(_is_known, tail)) and sum(x < 3 for x in lengths) < 2:
            return [head, *tail]
    return [word]


@lru_cache(maxsize=8192)
def words_in(text: str) -> tuple[Word, ...]:
    """Return the words and numbers of a header or a name."""
    words: list[Word] = []
    for found in _PIECE.finditer(text[:400]):
        start = found.start()
        for piece in (x for hump in _HUMP.split(found[0]) for x in _unglued(hump.lower())):
            key = {"%": "percent", "#": "number"}.get(piece, piece)
            key = "number" if piece == "no" and text[start + 2 :][:2] in (".", ". ") else key
            # In "50% relief" the percentage is part of the outcome's name.
            words.append(Word(key_of(key.rstrip("%")), start, start := start + len(piece)))
    for pattern, key in _PHRASES:
        line = " ".join(word.key for word in words)
        for found in reversed(list(pattern.finditer(line))):
            first = line.count(" ", 0, found.start())
            last = line.count(" ", 0, found.end())
            whole = Word(key or found[0].replace(" ", ""), words[first].start, words[last].end)
            words[first : last + 1] = [whole]
    return tuple(words)


def words_of(text: str) -> list[str]:
    """Return the words of a header or a name, in lower case."""
    return [word.key for word in words_in(text)]


def as_typed(text: str, words: Sequence[Word]) -> str:
    """Return some of a text's words, as they were typed."""
    pieces = []
    end = None
    for word in words:
        between = text[end : word.start]
        joined = end is not None and not re.search(r"[^\W_]|[\n_.]", between)
        pieces += [between if joined else " ", text[word.start : word.end]]
        end = word.end
    name = "".join(pieces).strip()
    missing = name.count("(") - name.count(")")
    return name + ")" * missing if missing >= 0 else name.replace(")", "")


def topic_of(header: str) -> str:
    """Return what a column of names is about: a key of `_TOPICS`, or ""."""
    words = {*words_of(header), *re.findall("[a-z]+", header.casefold()), key_of(header)}
    return next((topic for topic, known in _TOPICS.items() if words & set(known.split())), "")


def _own_words(name: str) -> list[str]:
    return [
        x for x in words_of(name) if x not in ("group", "grp", "g", "arm", "the", "alone", "only")
    ]


def is_control(name: str) -> bool:
    """Say whether an arm's name is one that only a control has."""
    words = _own_words(name)
    if {"placebo", "sham", "pbo"} & set(words):
        return True
    # "Tight glucose control" is a treatment.
    words = [x for x in words if x not in ("active", "historical")]
    return bool(words) and all(side_of(x) == "0" and len(x) > 1 for x in words)


def is_generic(name: str, side: str) -> bool:
    """Say whether an arm's name says only which side it is on."""
    return all(
        side_of(x) == side and not re.match("pla|pbo|sham|us|un|non|expo|vac", x)
        for x in _own_words(name)
    )


def is_sure(treated: str, control: str) -> bool:
    """Say whether two names leave no doubt that the second is the control."""
    ours = _own_words(treated)
    theirs = _own_words(control)
    if is_control(treated):
        return False
    negated = bool(theirs[1:]) and theirs[0] in NEGATIONS and theirs[1:] == ours
    lettered = theirs in (["c"], ["0"]) and is_generic(treated, "1")
    return is_control(control) or negated or lettered


def is_likely(treated: str, control: str) -> bool:
    """Say whether two names hint that the second is the control."""

    def leaning(name: str) -> tuple[bool, bool]:
        words = _own_words(name)
        weak = bool({*words} & (_WEAK_CONTROLS | NEGATIONS | {"usualcare"})) or words == ["2"]
        return weak, not any(side_of(x) == "1" and (len(x) > 1 or [x] == words) for x in words)

    # pandas adds ".1" to the second of two equal headers, which says nothing of the arms.
    return leaning(control) > leaning(treated) and (bool(control) or treated != "1")
