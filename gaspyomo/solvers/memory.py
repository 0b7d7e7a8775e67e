"""What `nbh` remembers of its last full search on a model, to tell when a short one will do."""

from dataclasses import dataclass

import numpy as np

from gaspyomo.nlp.cache import Compiled
from gaspyomo.reduced.points import Point
from gaspyomo.reduced.problem import Array

SMALL = 0.05  # the largest relative change of a bound, a fixed value or a Param that counts as small
FLOOR = 0.5  # of a variable's typical size: a value nearer to 0 may change as much as one this large


@dataclass(frozen=True)
class Question:
    """The numbers of a model, and how hard it is to be searched."""

    numbers: Array
    leeway: Array
    seed: int
    effort: float

    @classmethod
    def of(cls, compiled: Compiled, lower: Array, upper: Array, whole: Array, seed: int, effort: float) -> "Question":
        bounds, size = np.stack([lower, upper]), compiled.nlp.program.size
        leeway = ~whole * np.maximum(np.abs(np.where(np.isinf(bounds), 0.0, bounds)), FLOOR * size)
        # Freeing a fixed variable is never a small change.
        numbers = np.concatenate([bounds.ravel(), compiled.parameters, lower < upper])
        leeway = np.concatenate([leeway.ravel(), np.abs(compiled.parameters), np.zeros(len(lower))])
        return cls(numbers, SMALL * (1 + 1e-9) * leeway, seed, effort)

    def covers(self, other: "Question") -> bool:
        """Say if the answer to this question is a good start for the other."""
        if self.numbers.shape != other.numbers.shape or self.seed != other.seed or self.effort < other.effort:
            return False
        return bool(
            ((self.numbers - self.leeway <= other.numbers) & (other.numbers <= self.numbers + self.leeway)).all()
        )


@dataclass(frozen=True)
class Memory:
    """Changes are measured from the last full search, so that many small ones cannot add up unnoticed."""

    question: Question
    work: float  # that it took
    answer: Point  # the latest

    def leads_to(self, start: Point, question: Question) -> bool:
        """Say if the start is still that search's answer, and the question nearly the same."""
        return self.answer.feasible and start.choices == self.answer.choices and self.question.covers(question)
