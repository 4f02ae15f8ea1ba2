"""A picture with its words, and the choice among the kinds of picture that a result has."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

from cournot_pyomo.errors import UsageError, unknown
from cournot_pyomo.report.style import Chart, add_title, house_style

Subject = TypeVar("Subject")


class Picture(NamedTuple):
    chart: Chart
    title: str
    caption: str


@dataclass(frozen=True)
class Kind(Generic[Subject]):
    """`draw` takes the subject, and the user's choices as keywords. `needs` puts `fits` into words."""

    draw: Callable[..., Picture]
    fits: Callable[[Subject], object] = lambda _: True
    needs: str = ""

    @property
    def choices(self) -> list[str]:
        return list(inspect.signature(self.draw).parameters)[1:]


def fitting(kinds: Mapping[str, Kind[Subject]], subject: Subject) -> list[str]:
    return [name for name, kind in kinds.items() if kind.fits(subject)]


@house_style()
def draw_all(kinds: Mapping[str, Kind[Subject]], subject: Subject) -> list[Picture]:
    return [kinds[name].draw(subject) for name in fitting(kinds, subject)]


@house_style()
def draw_one(
    kinds: Mapping[str, Kind[Subject]], subject: Subject, name: str | None, choices: Mapping[str, Any]
) -> Chart:
    """The named kind under its title or, by default, the first that fits and takes those choices."""
    offered = fitting(kinds, subject)
    if name is None:
        name = next((name for name in offered if set(choices) <= set(kinds[name].choices)), offered[0])
    if name not in offered:
        known = isinstance(name, str) and name in kinds
        problem = f"The picture {name!r} needs {kinds[name].needs}" if known else f"There is no picture {name!r}"
        raise UsageError(f"{problem}. Choose from: {', '.join(offered)}.")
    for choice in choices:
        if choice not in kinds[name].choices:
            taken = ", ".join(kinds[name].choices) or "none"
            raise UsageError(f"The picture {name!r} has no choice {choice!r}. It takes: {taken}.")
    picture = kinds[name].draw(subject, **choices)
    add_title(picture.chart, picture.title)
    return picture.chart


def position_of(noun: str, name: object, names: Sequence[str]) -> int:
    """Names are text, but `node=2030` clearly means the node of that name."""
    if str(name) not in names:
        raise unknown(noun, name, names)
    return names.index(str(name))
