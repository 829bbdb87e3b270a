"""Whether an outcome is good, from the labels under the two halves of a review's forest plot."""

import re

_FAVOURS = re.compile(r"\bfavou?r(?:s|ing)?\b", re.I)
_TREATED = {"experimental", "treatment", "intervention", "treated"}
_CONTROL = {"control", "controls", "placebo", "sham", "comparator", "usual", "no"}


def _words(text: str) -> set[str]:
    return set(re.findall(r"[^\W_]+", text.casefold()))


def _arm_favoured(label: str, treated: set[str], control: set[str]) -> int:
    """Return 1 if a label favours the treated arm, -1 if the control, and 0 if it does not show."""
    if not _FAVOURS.search(label):
        return 0
    words = _words(_FAVOURS.sub("", label))
    # The arms' own names decide first, and of those the closer: "no drug" is not "drug".
    lead = len(words ^ control) - len(words ^ treated)
    if words and lead and words <= (treated if lead > 0 else control):
        return 1 if lead > 0 else -1
    return -1 if words & _CONTROL else 1 if words & _TREATED else 0


def higher_is_better(left: str, right: str, treated: str, control: str) -> bool | None:
    """Say whether the right half favours the treatment, or return None if that is not clear."""
    names = _words(treated), _words(control)
    lead = _arm_favoured(right, *names) - _arm_favoured(left, *names)
    return lead > 0 if lead else None
