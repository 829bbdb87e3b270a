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
