"""A formula as a list of steps, each using earlier ones. Sharing steps keeps derivatives small."""

import math
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

FUNCTIONS = ("exp", "log", "sqrt", "abs", "min", "max")
KINKS = ("min", "max")
OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
}
_SUM, _PRODUCT, _POWER, ATOM = range(4)
_BINDING = {"+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT, "**": _POWER}


class FormulaError(ValueError):
    """Something that is not a formula; the message says how to mend it."""


class Step(NamedTuple):
    """The kind `choose` is a kink's derivative. Of its operands u, v, a and b, it gives a where u > v, else b."""

    kind: str  # "number", "variable", an operator or a function
    operands: tuple[int, ...] = ()  # positions of earlier steps
    value: float = 0.0


Program = tuple[Step, ...]  # the last step is the result
Written = tuple[str, int]  # text, and how tightly it binds


class Builder:
    """Collects steps, folding constants and dropping those that change nothing."""

    def __init__(self, program: Program = ()) -> None:
        self._steps = list(program)
        self._positions = {step: position for position, step in enumerate(program)}

    def number(self, value: float) -> int:
        if not math.isfinite(value):
            raise FormulaError("a number in it overflows; use smaller numbers")
        return self._add(Step("number", value=value + 0.0))

    def variable(self) -> int:
        return self._add(Step("variable"))

    def apply(self, kind: str, *operands: int) -> int:
        values = [self._constant(operand) for operand in operands]
        if kind == "/" and values[1] == 0:
            raise FormulaError("it divides by zero; change the divisor")
        if (inner := operands[0] if kind == "abs" else self._root_of_square(kind, operands)) is not None:
            return self.apply("max", inner, self.apply("*", self.number(-1), inner))
        if kind in (*KINKS, "choose") and operands[-2] == operands[-1]:
            return operands[-1]
        if None not in values:
            return self.number(_fold(kind, values))
        simpler = self._simplified(kind, *operands) if kind in OPERATORS else None
        return self._add(Step(kind, operands)) if simpler is None else simpler

    def finish(self, result: int) -> Program:
        """The steps that `result` needs."""
        needed = {result}
        for position in range(result, -1, -1):
            if position in needed:
                needed.update(self._steps[position].operands)
        moved = {old: new for new, old in enumerate(sorted(needed))}
        steps = (self._steps[old] for old in moved)
        return tuple(step._replace(operands=tuple(moved[old] for old in step.operands)) for step in steps)

    def _add(self, step: Step) -> int:
        if step not in self._positions:
            self._positions[step] = len(self._steps)
            self._steps.append(step)
        return self._positions[step]

    def _constant(self, position: int) -> float | None:
        step = self._steps[position]
        return step.value if step.kind == "number" else None

    def _root_of_square(self, kind: str, operands: tuple[int, ...]) -> int | None:
        """The u of sqrt(u²), which is how abs is often written."""
        if kind == "sqrt" or (kind == "**" and self._constant(operands[1]) == 0.5):
            inner, parts, _ = self._steps[operands[0]]
            if (inner == "**" and self._constant(parts[1]) == 2) or (inner == "*" and parts[0] == parts[1]):
                return parts[0]
        return None

    def _simplified(self, kind: str, left: int, right: int) -> int | None:
        match kind, self._constant(left), self._constant(right):
            case ("+" | "-", _, 0) | ("*" | "/" | "**", _, 1) | ("*" | "/", 0, _) | ("**", 1, _):
                return left
            case ("+", 0, _) | ("*", 1, _):
                return right
            case "-", 0, _:
                return self.apply("*", self.number(-1), right)
            case "**", _, 0:
                return self.number(1)
            case "*", None, float():
                return self.apply("*", right, left)
            case "*", float(), None if self._steps[right].kind == "*":
                factor, rest = self._steps[right].operands
                if self._constant(factor) is not None:
                    return self.apply("*", self.apply("*", left, factor), rest)
        return None


def _fold(kind: str, values: list[Any]) -> float:
    function: Any = {**OPERATORS, "**": math.pow, "min": min, "max": max}.get(kind) or getattr(math, kind)
    try:
        return function(*values)
    except OverflowError:
        return math.inf
    except ValueError:
        text, _ = write_step(kind, *map(write_number, values))
        raise FormulaError(f"{text} is not defined; change that part") from None


def evaluate(program: Program, x: Any, library: Any) -> Any:
    values: list[Any] = []
    for kind, operands, value in program:
        if operands:
            values.append(operation(kind, library)(*(values[operand] for operand in operands)))
        else:
            values.append(x if kind == "variable" else value)
    return values[-1]


def operation(kind: str, library: Any) -> Callable[..., Any]:
    """`library` is NumPy or CasADi. Pyomo's will do for a formula without kinks."""
    if kind == "choose":
        return lambda u, v, a, b: (getattr(library, "if_else", None) or library.where)(u > v, a, b)
    if kind in KINKS:  # NumPy's fmin would pass over an undefined side
        return getattr(library, f"{kind}imum", None) or getattr(library, f"f{kind}")
    return OPERATORS.get(kind) or getattr(library, kind)


def gaps(program: Program) -> list[Program]:
    """For each kink, the difference between its two sides."""
    builder = Builder(program)
    return [builder.finish(builder.apply("-", *step.operands)) for step in program if step.kind in KINKS]


def divisors(program: Program) -> list[Program]:
    """What the formula divides by, including the bases of negative powers."""
    found = [step.operands[1] for step in program if step.kind == "/"]
    found += [step.operands[0] for step in program if step.kind == "**" and program[step.operands[1]].value < 0]
    return [Builder(program).finish(position) for position in found]


def differentiate(program: Program) -> Program:
    builder = Builder(program)
    slopes: list[int] = []
    for position, step in enumerate(program):
        slopes.append(_slope(builder, program, position, [slopes[operand] for operand in step.operands]))
    return builder.finish(slopes[-1])


def _slope(builder: Builder, program: Program, this: int, slopes: list[int]) -> int:
    """The derivative of one step, given those of its operands."""
    kind, operands, _ = program[this]
    do, number = builder.apply, builder.number
    if not operands:
        return number(1 if kind == "variable" else 0)
    u, du, v, dv = operands[0], slopes[0], operands[-1], slopes[-1]
    match kind:
        case "+" | "-":
            return do(kind, du, dv)
        case "*":
            return do("+", do("*", du, v), do("*", u, dv))
        case "/":
            return do("/", do("-", du, do("*", this, dv)), v)
        case "max":
            return do("choose", u, v, du, dv)
        case "min":
            return do("choose", u, v, dv, du)
        case "choose":
            return do("choose", *operands[:2], *slopes[2:])
        case "exp":
            return do("*", du, this)
        case "log":
            return do("/", du, u)
        case "sqrt":
            return do("/", do("*", number(0.5), du), this)
    through_base = do("*", do("*", v, du), do("**", u, do("-", v, number(1))))
    if program[v].kind == "number":
        return through_base
    return do("+", through_base, do("*", do("*", do("log", u), dv), this))


def write(program: Program, variable: str) -> str:
    parts: list[Written] = []
    for kind, operands, value in program:
        if operands:
            parts.append(write_step(kind, *(parts[operand] for operand in operands)))
        else:
            parts.append((variable, ATOM) if kind == "variable" else write_number(value))
    return parts[-1][0]


def write_number(value: float) -> Written:
    return repr(float(value)).removesuffix(".0"), _PRODUCT if value < 0 else ATOM


def write_step(kind: str, *operands: Written) -> Written:
    """An operation as text, with only the brackets that it needs."""
    if kind == "choose":  # in words that can be read back, and that hold everywhere but at the kink
        gap, (a, b) = write_step("-", *operands[:2]), operands[2:]
        above = write_step("/", write_step("max", gap, write_number(0)), gap)
        return write_step("+", b, write_step("*", write_step("-", a, b), above))
    if kind not in OPERATORS:
        return f"{kind}({', '.join(text for text, _ in operands)})", ATOM
    (left, left_binding), (right, right_binding) = operands
    binding = _BINDING[kind]
    if left_binding < binding or left_binding == binding == _POWER:
        left = f"({left})"
    if right_binding <= binding:
        right = f"({right})"
    return (f"{left} {kind} {right}" if binding == _SUM else f"{left}{kind}{right}"), binding
