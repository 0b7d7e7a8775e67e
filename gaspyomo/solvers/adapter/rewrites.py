"""Recognise a row of `build_model` that the user typed again: in other units, rearranged, or in variables of their own.

Both rows are multiplied out. They are the same if one is a multiple of the other, so proofs and bounds still hold.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from pyomo.core import expr as pe

Monomial = frozenset[tuple[tuple[int, bool], int]]
"""Factors with their powers. A factor is the id of a variable or of any other formula, and whether it is in abs()."""
Polynomial = dict[Monomial, float]

ONE: Monomial = frozenset()
SAME = 1e-10  # relative: the rounding errors of a change of units
MAX_TERMS, HIGHEST_POWER = 200, 6  # beyond these, a formula is one factor


def rewritten(formulas: Mapping[Any, Any], rows: Sequence[Any], gas: set[int]) -> dict[Any, Any]:
    """Return, by key, the constraint among `rows` that says what each formula does. `gas` are the variables' ids."""
    matches: dict[Any, Any] = {}
    try:
        algebra = _Algebra()
        algebra.learn_definitions(rows, gas)
        wanted = defaultdict[frozenset[Monomial], list[Any]](list)
        for key, formula in formulas.items():
            if old := algebra.relation(formula):
                wanted[frozenset(old)].append((key, formula, old))
        for row in rows:
            new = algebra.relation(row.expr)
            for key, formula, old in wanted.get(frozenset(new), ()):
                ratio, *others = (new[term] / old[term] for term in old)
                is_equation = isinstance(formula, pe.EqualityExpression)
                alike = is_equation == isinstance(row.expr, pe.EqualityExpression) and (is_equation or ratio > 0)
                if alike and all(math.isclose(ratio, other, rel_tol=SAME) for other in others):
                    matches[key] = row
    except (RecursionError, ArithmeticError):
        pass
    return matches


class _Algebra:
    def __init__(self) -> None:
        self._definitions: dict[int, Polynomial] = {}
        self._variables: set[int] = set()  # as against other formulas that count as one factor

    def learn_definitions(self, rows: Sequence[Any], gas: set[int]) -> None:
        """From now on, replace each of the user's variables that an equation gives in terms of the gas variables."""
        for row in rows:
            if not (isinstance(row.expr, pe.EqualityExpression)):
                continue
            terms = self.relation(row.expr)
            user_terms = [term for term in terms if any(factor not in gas for (factor, _), _ in term)]
            if len(user_terms) == 1 and len(user_terms[0]) == 1:
                (((factor, in_abs), power),) = user_terms[0]
                if power == 1 and not in_abs and factor in self._variables:
                    weight = terms.pop(user_terms[0])
                    self._definitions.setdefault(factor, {term: -value / weight for term, value in terms.items()})

    def relation(self, relation: Any) -> Polynomial:
        """Return what an equation sets to 0, or an inequality holds below it; nothing for any other relation."""
        if isinstance(relation, pe.RangedExpression):
            low, body, high = relation.args
            present = tuple(side for side in (low, body, high) if side is not None)
            sides = present if len(present) == 2 else None
        else:
            sides = relation.args if isinstance(relation, pe.EqualityExpression | pe.InequalityExpression) else None
        return _sum([self._of(sides[0]), _product({ONE: -1.0}, self._of(sides[1]))]) if sides else {}

    def _of(self, node: Any) -> Polynomial:
        if not hasattr(node, "is_potentially_variable") or not node.is_potentially_variable():
            return _sum([{ONE: float(pe.value(node))}])
        if node.is_named_expression_type():
            return self._of(node.args[0])
        terms = self._multiplied_out(node) if node.is_expression_type() else None
        if terms is not None and len(terms) <= MAX_TERMS:
            return terms
        if node.is_variable_type():
            self._variables.add(id(node))
        return self._definitions.get(id(node), {frozenset([((id(node), False), 1)]): 1.0})

    def _multiplied_out(self, node: Any) -> Polynomial | None:
        parts = [self._of(argument) for argument in node.args]
        constant = parts[-1][ONE] if parts and set(parts[-1]) == {ONE} else None
        if isinstance(node, pe.SumExpression):
            return _sum(parts)
        if isinstance(node, pe.ProductExpression):
            return _product(*parts)
        if isinstance(node, pe.NegationExpression):
            return _product({ONE: -1.0}, *parts)
        if isinstance(node, pe.DivisionExpression) and constant:
            return _product({ONE: 1 / constant}, parts[0])
        if isinstance(node, pe.PowExpression) and constant in range(1, HIGHEST_POWER + 1) and len(parts[0]) <= 4:
            return _product(*[parts[0]] * int(constant or 0))
        if isinstance(node, pe.AbsExpression) and len(parts[0]) == 1:
            ((term, weight),) = parts[0].items()
            return _product({ONE: abs(weight)}, *({frozenset([((of, True), n)]): 1.0} for (of, _), n in term))
        return None


def _sum(parts: Sequence[Polynomial]) -> Polynomial:
    total = defaultdict[Monomial, float](float)
    for term, weight in (pair for part in parts for pair in part.items()):
        total[term] += weight
    return {term: weight for term, weight in total.items() if weight}


def _product(first: Polynomial, *others: Polynomial) -> Polynomial:
    for other in others:
        first = _sum([{_joined(a, b): u * v} for a, u in first.items() for b, v in other.items()])
    return first


def _joined(one: Monomial, other: Monomial) -> Monomial:
    powers = dict(one)
    for factor, power in other:
        powers[factor] = powers.get(factor, 0) + power
    return frozenset(powers.items())
