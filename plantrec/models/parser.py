"""Written equations, parsed into Pyomo expressions. The text is never evaluated as Python."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from typing import Any, Protocol

import pyomo.core as pyo
from pyomo.core.expr.numeric_expr import SumExpression

from plantrec.errors import InputError
from plantrec.models import limits
from plantrec.models.builder import Expression

# A name may have dots and indices (FL.x.NH3, tank[2].level); backticks hold any other (`FI-101`).
_TOKEN = re.compile(
    r"""(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?
      | [^\W\d]\w*(?:\.\w+|\[[^\[\]]{1,200}\])*
      | `[^`]{1,200}` | "[^"]{0,200}" | '[^']{0,200}'
      | \*\* | <= | >= | == | \S""",
    re.VERBOSE,
)
# What a word processor or a PDF leaves in a pasted formula.
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "÷": "/", "≤": "<=", "≥": ">="})
_RELATIONS = ("=", "==", "<=", ">=")
_END = ""

FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    name: getattr(pyo, name)
    for name in ("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "asin", "acos", "atan")
    + ("sinh", "cosh", "tanh", "asinh", "acosh", "atanh")
} | {"ln": pyo.log, "abs": abs}


class Scope(Protocol):
    def value(self, name: str) -> Expression: ...

    def call(self, name: str, arguments: list[Expression]) -> Expression: ...


def parse_expression(text: str, scope: Scope, place: str) -> Expression:
    return _Parser(text, scope, place).whole(relation=False)[0]


def parse_relation(text: str, scope: Scope, place: str) -> tuple[Expression, str, Expression]:
    """The left side, one of "=", "<=" and ">=", and the right side."""
    left, sign, right = _Parser(text, scope, place).whole(relation=True)
    return left, sign.replace("==", "="), right


def is_name(text: str) -> bool:
    """Whether the text can stand in an equation as one name, without backticks."""
    return (text[:1].isalpha() or text[:1] == "_") and _TOKEN.fullmatch(text) is not None


def names_in(text: str) -> set[str]:
    return {token.strip("`") for token in _TOKEN.findall(text) if token[0] == "`" or is_name(token)}


class _Parser:
    def __init__(self, text: str, scope: Scope, place: str) -> None:
        if len(text) > limits.EXPRESSION_CHARACTERS:
            raise InputError(
                f"{place}: longer than the limit of {limits.EXPRESSION_CHARACTERS:,} characters. "
                "Split it with intermediate variables."
            )
        self.tokens = [*_TOKEN.findall(text if text.isascii() else text.translate(_TYPOGRAPHY)), _END]
        self.at = 0
        self.depth = 0
        self.scope = scope
        self.place = place

    def whole(self, relation: bool) -> list[Any]:
        try:
            parts = [self.sum()]
            if relation:
                if self.tokens[self.at] not in _RELATIONS:
                    raise self.unexpected('"=", "<=" or ">="')
                parts += [self.take(), self.sum()]
                if self.tokens[self.at] in _RELATIONS:
                    raise InputError('there is more than one "=", "<=" or ">=". Write one equation for each.')
            if self.tokens[self.at] != _END:
                raise self.unexpected("an operator")
        except InputError as error:
            raise InputError(f"{self.place}: {error}") from None
        except ZeroDivisionError:
            raise InputError(f"{self.place}: it divides by zero. Check its numbers and parameters.") from None
        except (OverflowError, ValueError):
            raise InputError(
                f"{self.place}: its numbers alone give a value that is too large or undefined. "
                "Check its powers, roots and logarithms."
            ) from None
        return parts

    def take(self) -> str:
        self.at += 1
        return self.tokens[self.at - 1]

    def unexpected(self, wanted: str) -> InputError:
        token = self.tokens[self.at]
        before = " ".join(self.tokens[max(0, self.at - 4) : self.at])[-60:]
        where = f'after "{before}"' if before else "at the start"
        found = f'"{token[:40]}"' if token else "the end"
        hint = ""
        if token in ("<", ">"):
            hint = f' Write "{token}=".'
        elif token == ",":
            hint = " Numbers take a decimal point."
        elif before and (token[:1].isalnum() or token == "("):
            hint = ' A product needs its "*".'
        return InputError(f"expected {wanted} {where}, but found {found}.{hint}")

    def sum(self) -> Expression:
        terms = [self.product()]
        while self.tokens[self.at] in ("+", "-"):
            terms.append(self.product() if self.take() == "+" else -self.product())
        if len(terms) == 1:
            return terms[0]
        if all(type(term) is float for term in terms):
            return _finite(math.fsum(terms))
        return SumExpression(terms)

    def product(self) -> Expression:
        value = self.signed()
        factors = 1
        while self.tokens[self.at] in ("*", "/"):
            factors += 1
            if factors > limits.FACTORS:
                raise InputError(f"a product has more than {limits.FACTORS} factors. Split it.")
            value = _finite(value * self.signed() if self.take() == "*" else value / self.signed())
        return value

    def signed(self) -> Expression:
        self.depth += 1
        if self.depth > limits.NESTING:
            raise InputError(
                f"it is nested more than {limits.NESTING} deep. Split it with intermediate variables."
            )
        if self.tokens[self.at] in ("+", "-"):
            value = self.signed() if self.take() == "+" else -self.signed()
        else:
            value = self.atom()
            if self.tokens[self.at] in ("**", "^"):
                self.at += 1
                value = _finite(value ** self.signed())
        self.depth -= 1
        return value

    def atom(self) -> Expression:
        token = self.tokens[self.at]
        first = token[:1]
        if first.isalpha() or first == "_":
            self.at += 1
            return self.call(token) if self.tokens[self.at] == "(" else self.scope.value(token)
        if token == "(":
            self.at += 1
            value = self.sum()
            self.close()
            return value
        if first and first in "0123456789." and token != ".":
            return _finite(float(self.take()))
        if first == "`" and len(token) > 2:
            return self.scope.value(self.take()[1:-1])
        raise self.unexpected("a name or a number")

    def call(self, name: str) -> Expression:
        arguments: list[Expression] = []
        while not arguments or self.tokens[self.at] == ",":
            self.at += 1
            token = self.tokens[self.at]
            quoted = len(token) > 1 and token[0] in "\"'"
            arguments.append(self.take()[1:-1] if quoted else self.sum())
        self.close()
        if name not in FUNCTIONS:
            return self.scope.call(name, arguments)
        if len(arguments) != 1 or isinstance(arguments[0], str):
            raise InputError(f"{name}() takes one number or expression.")
        return _finite(FUNCTIONS[name](arguments[0]))

    def close(self) -> None:
        if self.tokens[self.at] != ")":
            raise self.unexpected('")"')
        self.at += 1


def _finite(value: Expression) -> Expression:
    if type(value) is complex or (type(value) is float and not math.isfinite(value)):
        raise OverflowError
    return value
