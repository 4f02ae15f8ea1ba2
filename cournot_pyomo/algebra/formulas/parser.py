"""Text to steps. The grammar is only arithmetic, so there is nothing that could be executed."""

import re

from cournot_pyomo import limits
from cournot_pyomo.algebra.formulas.program import FUNCTIONS, Builder, FormulaError, Program
from cournot_pyomo.text import quote

_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|\w+|\*\*|\S")
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "÷": "/", "^": "**"})
_REMEDIES = {
    ",": "write decimals with a point, and no thousands separators",
    "ln": "the natural logarithm is written log",
    "e": "write exp(...) for a power of e",
}


def parse(text: str, variable: str) -> Program:
    if len(text) > limits.FORMULA_LENGTH:
        raise FormulaError(f"it is longer than the limit of {limits.FORMULA_LENGTH:,} characters; shorten it")
    return _Parser(text, variable).program()


class _Parser:
    def __init__(self, text: str, variable: str) -> None:
        self.tokens = ["", *reversed(_TOKEN.findall(text.translate(_TYPOGRAPHY)))]  # a stack; "" is the end
        self.variable = variable
        self.builder = Builder()
        self.depth = 0

    def program(self) -> Program:
        result = self.sum()
        self.expect("")
        return self.builder.finish(result)

    def sum(self) -> int:
        result = self.product()
        while sign := self.accept("+", "-"):
            result = self.builder.apply(sign, result, self.product())
        return result

    def product(self) -> int:
        result = self.signed()
        while sign := self.accept("*", "/"):
            result = self.builder.apply(sign, result, self.signed())
        return result

    def signed(self) -> int:
        if self.depth > limits.FORMULA_NESTING:
            raise FormulaError(f"it nests deeper than the limit of {limits.FORMULA_NESTING}; simplify it")
        self.depth += 1
        sign = self.accept("+", "-")
        result = self.builder.apply(sign, self.builder.number(0), self.signed()) if sign else self.power()
        self.depth -= 1
        return result

    def power(self) -> int:
        base = self.atom()
        return self.builder.apply("**", base, self.signed()) if self.accept("**") else base

    def atom(self) -> int:
        token = self.tokens.pop()
        if token == self.variable:
            return self.builder.variable()
        if _NUMBER.fullmatch(token):
            return self.builder.number(float(token))
        if token.lower() in FUNCTIONS:
            if not self.accept("("):
                raise FormulaError(f"{token} needs brackets; write {token}({self.variable})")
            return self.builder.apply(token.lower(), self.rest_of_brackets())
        if token == "(":
            return self.rest_of_brackets()
        raise self.unexpected(token)

    def rest_of_brackets(self) -> int:
        result = self.sum()
        self.expect(")")
        return result

    def accept(self, *tokens: str) -> str | None:
        return self.tokens.pop() if self.tokens[-1] in tokens else None

    def expect(self, wanted: str) -> None:
        token = self.tokens.pop()
        if token in (self.variable, "(", *FUNCTIONS) or _NUMBER.fullmatch(token):
            raise FormulaError(f"an operator is missing before {quote(token)}; write * to multiply")
        if token != wanted:
            raise self.unexpected(token)

    def unexpected(self, token: str) -> FormulaError:
        if not token:
            return FormulaError("it ends too early; complete it and close every bracket")
        if token.lower() == self.variable.lower():
            return FormulaError(f"its variable is {self.variable}; write that for {token}")
        allowed = f"use only numbers, {self.variable}, + - * / ** ^, brackets, exp, log and sqrt"
        return FormulaError(f"{quote(token)} is not allowed there; {_REMEDIES.get(token.lower(), allowed)}")
