"""A game's Pyomo model together with its compiled form, kept so that both can be used again."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cournot_pyomo.arrays import Floats
from cournot_pyomo.case.case import Case
from cournot_pyomo.case.game import Game
from cournot_pyomo.economics.position import Point, Position
from cournot_pyomo.economics.start import default_start
from cournot_pyomo.errors import UsageError
from cournot_pyomo.model.assembly import assemble
from cournot_pyomo.model.binding import Binding, Columns
from cournot_pyomo.model.structure import structure_of
from cournot_pyomo.pyomo_solvers.compiled import System
from cournot_pyomo.pyomo_solvers.snapshot import Snapshot

_ATTRIBUTE = "_cournot_origin"
_DECISIONS = ("sales", "investment")


class Problem:
    """`edited` says that the model's conditions are no longer those of `game`."""

    def __init__(self, model: Any, binding: Binding) -> None:
        self.binding, self.system = binding, System(model)
        self._columns = Columns(binding, self.system.variables)
        self._others = self.system.current_point()
        self.edited = False
        self.held: dict[str, Any] = {}  # for sales and investment, which cells the user has fixed

    @property
    def game(self) -> Game:
        return self.binding.game

    def adopt(self, game: Game) -> bool:
        """Take on another game's numbers, if it has the same structure."""
        if structure_of(game) != self.binding.layout.structure:
            return False
        self.binding.write_numbers(game)
        self.system.refresh()
        return True

    def vector(self, point: Point, slack: float = 1e-9) -> Floats:
        """The solver's vector for a point, with every total and rent that the point implies."""
        return self._columns.vector(Position(self.game, point, slack), self._others)

    def point(self, x: Floats) -> Point:
        return self._columns.point(x)

    def settled(self, point: Point, negligible: float) -> Floats:
        """The vector for a point that may carry rounding: as it is, or with its near-zeros made zero."""
        x = self.vector(point, negligible)
        cleaned = self.point(self.system.linearise(x).settled(self.system.lower, self.system.upper, negligible))
        return min(x, self.vector(cleaned, negligible), key=self.system.residual)


@dataclass(eq=False)
class _Origin:
    """Travels with a model that was handed to the user, including through `clone` and pickling."""

    case: Case
    binding: Binding
    as_built: Snapshot
    compiled: tuple[Problem, Snapshot] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "compiled": None}


def build_model(case: Case) -> Any:
    """The case's equilibrium conditions as a Pyomo complementarity model, with starting values.

    Edit it as any Pyomo model, then pass it to `solve`.
    """
    if not isinstance(case, Case):
        raise UsageError(f"build_model takes a Case, not {type(case).__name__}. Get one from read_case.")
    builder = assemble(case.game, case.name)
    binding = Binding(builder.layout, case.game)
    binding.set_values(Position(case.game, default_start(case.game)))
    setattr(builder.model, _ATTRIBUTE, _Origin(case, binding, Snapshot(builder.model)))
    return builder.model


def case_of(model: Any) -> Case | None:
    origin = getattr(model, _ATTRIBUTE, None)
    return origin.case if origin else None


def problem_of(model: Any) -> Problem:
    """The problem that a model from `build_model` now states, compiled again only if it has to be."""
    origin: _Origin = getattr(model, _ATTRIBUTE)
    now = Snapshot(model)
    if origin.compiled and origin.compiled[1].same_problem(now):
        problem = origin.compiled[0]
        problem.system.refresh()
    else:
        problem = Problem(model, origin.binding)
        origin.compiled = problem, now
    problem.held = {name: mask for name in _DECISIONS if now.fixed and np.any(mask := origin.binding.fixed(name))}
    held_count = sum(int(mask.sum()) for mask in problem.held.values())
    numbers_known = origin.binding.read_numbers()
    problem.edited = not (numbers_known and origin.as_built.same_conditions(now) and held_count == len(now.fixed))
    return problem
