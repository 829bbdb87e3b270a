"""How every result prints."""

from glmm_pb.show.blocks import Summary


class Shown:
    """A result that prints itself in a terminal and in a notebook."""

    def _show(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._show().as_text()

    def _repr_html_(self) -> str:
        return self._show().as_html()


class Text(Shown, str):
    """A summary as a string, which a notebook still shows as tables."""

    _summary: Summary

    @classmethod
    def of(cls, summary: Summary) -> "Text":
        """Return the summary's text."""
        text = cls(summary.as_text())
        text._summary = summary
        return text

    def _show(self) -> Summary:
        return self._summary
