"""What the reader can say that it did. Each kind of note is worded here, and nowhere else."""

from dataclasses import dataclass
from string import Formatter
from typing import Self

from glmm_pb.support.advice import Advice


@dataclass(frozen=True)
class Form:
    """A kind of note: its words, and where it is shown."""

    words: str
    # Whether a short display leaves it out.
    routine: bool = False
    # Whether it says which rows became the studies, which a methods paragraph must state.
    decision: bool = False


FORMS = {
    "check": Form("Check: {doubt}"),
    "skipped": Form("Skipped: {rows}.", routine=True),
    "unused": Form("Other columns: {columns}.", routine=True),
    "unused_numbers": Form("Not used, though they may hold counts or effects: {columns}."),
    "unread_column": Form('Column "{column}" was passed over, since it is an R {held}.'),
    "excluded": Form("Excluded on request: {studies}.", decision=True),
    "unmeasured": Form("Left out, as they never measured this outcome: {studies}.", decision=True),
    "idle": Form("Nothing was changed by {option}, since {reason}."),
    "from_errors": Form("The SD was worked out from a standard error in {studies}.", decision=True),
    "own_measure": Form("The standardised mean difference is the review's own measure."),
    "rounded": Form("Rounded to whole counts: {cells}.", decision=True),
    "converted": Form("Person-time was converted to years, from {units}.", decision=True),
    "from_counts": Form(
        "The {ratio} of {studies} was worked out from the counts, adding 0.5 where a cell is zero.",
        decision=True,
    ),
    "from_limits": Form("Each standard error was taken from {source}."),
    "selected": Form("Selected: {rows}.", decision=True),
    "paired": Form(
        "Paired by the arms' names: treated = {treated}; control = {control}.", decision=True
    ),
    "combined": Form("Combined: {rows}.", decision=True),
    "kept": Form("Kept as separate studies: the rows of {studies}.", decision=True),
    "pooled": Form("The subgroups {subgroups} were pooled.", decision=True),
    "labelled": Form("Labelled: {rows} took a blank label or total from the row above."),
    "missing": Form("Taken as missing: {codes}."),
    "reversed": Form("Reversed, as their scales run the other way: {studies}.", decision=True),
    # Only stored results have this.
    "numbered_arms": Form("{text}", decision=True),
    "from_shares": Form(
        "Events were worked out from {shares} and rounded, so a large study's may be off."
    ),
    "from_ratios": Form("Each ratio was analysed as its log, with a standard error from {source}."),
    "other_measure": Form(
        "The review's own measure is the risk ratio. To match it, give {option}."
    ),
    "risk_difference": Form(
        "The review pools risk differences, which are not modelled here. For differences per "
        "1,000, give {option} and ask for the absolute effects."
    ),
    "desirable": Form(
        "The review's graph labels, {labels}, imply that {meaning}. That is assumed unless you "
        "give {option}."
    ),
    "encoding": Form("The encoding was guessed to be {encoding}. If labels look wrong, set it."),
    "bad_bytes": Form(
        "Some bytes are not UTF-8, and show as \ufffd. If labels look wrong, set the encoding."
    ),
    "other": Form("{text}"),
}


class Note(Advice):
    """A note's words, which is how `Studies.notes` gives it, together with its kind."""

    kind: str

    @classmethod
    def worded(cls, kind: str, text: str) -> Self:
        """Return a note whose words are already known, as in a stored file."""
        made = cls(text)
        made.kind = kind if kind in FORMS else "other"
        return made


def note(kind: str, **facts: object) -> Note:
    """Return a note of this kind."""
    pieces: list[str] = []
    for words, name, form, conversion in Formatter().parse(FORMS[kind].words):
        fact = facts[name] if name else ""
        fact = repr(fact) if conversion else fact
        pieces += [words, fact if isinstance(fact, Advice) else format(fact, form or "")]
    return Note.worded(kind, Advice(*pieces))


def kind_of(text: str) -> str:
    """Return a note's kind. Plain text, which a user may have put among the notes, has none."""
    return text.kind if isinstance(text, Note) else "other"


def form_of(text: str) -> Form:
    """Return the declaration of a note's kind."""
    return FORMS[kind_of(text)]
