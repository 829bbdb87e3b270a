"""Whether an outcome is good, from the labels under the two halves of a review's forest plot."""

import re

_FAVOURS = re.compile(r"\bfavou?r(?:s|ing)?\b", re.I)


def _words(text: str) -> set[str]:
    return set(re.findall(r"[^\W_]+", text.casefold()))


def _arm_favoured(label: str, treated: set[str], control: set[str]) -> int:
    """Return 1 if a label favours the treated arm, -1 if the control, and 0 if it names neither."""
    # RevMan's own "Favours [control]" is a blank that the authors did not fill in.
    if not _FAVOURS.search(label) or "[" in label:
        return 0
    words = _words(_FAVOURS.sub("", label))
    # A whole name decides first, since "drug" is also a part of "no drug".
    whole = (words == treated) - (words == control)
    return whole or (words <= treated) - (words <= control)


def higher_is_better(left: str, right: str, treated: str, control: str) -> bool | None:
    """Say whether the right half favours the treatment, if each label names one of the arms."""
    names = _words(treated), _words(control)
    favoured = _arm_favoured(left, *names), _arm_favoured(right, *names)
    return {(-1, 1): True, (1, -1): False}.get(favoured)
