"""How a result prints and draws itself, without knowing how.

`report/` reads results, so results cannot import it. The package's top level hands it to them instead.
"""

import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

#: How many rows of a table a terminal or a notebook shows.
ROWS = 12


class Document(NamedTuple):
    opening: Sequence[str]
    tables: dict[str, "pd.DataFrame"]  # by title
    notes: Sequence[str]
    as_lists: bool = False  # the tables hold a name and a sentence in each row


class Printable:
    #: Gives the module of `report/` that has this name.
    _view: ClassVar[Callable[[str], Any]]

    @property
    def warnings(self) -> tuple[str, ...]:
        """The cells of the case that are probably not what was meant."""
        return ()

    def _document(self) -> Document:
        raise NotImplementedError

    def __repr__(self) -> str:
        return Printable._view("layout").document_text(*self._document(), warnings=self.warnings)

    def _repr_html_(self) -> str:
        return Printable._view("layout").document_html(*self._document()[:3], warnings=self.warnings)


class Drawable(Printable):
    _pictures: ClassVar[str]  # the name of the view that has its `plot` and `write_page`

    def plot(self, kind: str | None = None, **choices: Any) -> "Figure":
        """A Matplotlib figure: the named picture, or the one that says most about this result."""
        return Printable._view(self._pictures).plot(self, kind, **choices)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page: the headline figures, the check, and the pictures that fit."""
        Printable._view(self._pictures).write_page(self, path)
