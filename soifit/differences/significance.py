"""One difference, the tests that give its probability, and the verdict among many."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr, stdtr, stdtrit

from soifit.blocks.plots import FigureSection, Plot
from soifit.cards.card import Table
from soifit.fitting.problem import Vector

FALSE_ALARM = 0.05  # the probability that a whole comparison of like things reports any change
CHANGED, POSSIBLY, UNCHANGED = "changed", "possibly changed", "no change seen"
TRADED, UNTESTED = "moved, same curves", "not tested"
CURVES = "curves"  # the quantity that stands for all predicted curves


@dataclass(frozen=True)
class Shift:
    """A difference with its standard error and degrees of freedom. With ``log`` it is ln(B/A)."""

    size: float
    stderr: float
    freedom: float = math.inf
    log: bool = False

    @property
    def p(self) -> float:
        """The two-sided probability of so large a difference, if there is none in truth."""
        if not self.stderr:
            return float(not self.size)
        score = -abs(self.size) / self.stderr
        return 2 * float(ndtr(score) if math.isinf(self.freedom) else stdtr(self.freedom, score))

    def interval(self, reference: float) -> tuple[float, float]:
        """The 95 % interval of B - A, in the unit of ``reference``, which is A."""
        reach = float(stdtrit(self.freedom, 1 - FALSE_ALARM / 2)) * self.stderr
        ends = np.array([self.size - reach, self.size + reach])
        low, high = sorted(reference * np.expm1(ends) if self.log else ends)
        return float(low), float(high)


def shift_of_means(first: Vector, second: Vector, *, paired: bool, log: bool = False) -> Shift:
    """Student's t-test of pairs, or Welch's of two samples. Each has two values or more."""
    first, second = (np.log(np.abs(one)) if log else one for one in (first, second))
    samples = [second - first] if paired else [first, second]
    variances = np.array([one.var(ddof=1) / one.size for one in samples])
    counts, total = np.array([one.size - 1 for one in samples]), variances.sum()
    freedom = 1 / ((variances / total) ** 2 / counts).sum() if total else math.inf
    return Shift(float(second.mean() - first.mean()), math.sqrt(total), float(freedom), log)


@dataclass
class Difference:
    """A quantity of the result with the letter ``other``, against that of the reference, A.

    One with a ``shift`` or a ``p`` gets its verdict from `judge`. ``may_trade`` says that it can make up
    for other parameters, and that the curves have stayed as they were.
    """

    other: str
    quantity: str
    unit: str
    reference: float = math.nan
    value: float = math.nan
    shift: Shift | None = None
    remark: str = ""
    verdict: str = UNTESTED
    may_trade: bool = False
    p: float = math.nan

    def __post_init__(self) -> None:
        if self.shift:
            self.p = self.shift.p


@dataclass
class Topic:
    """One section of a comparison: a card, the gate delay, or the dies of lots."""

    title: str
    caption: str = ""
    rows: list[Difference] = field(default_factory=list)
    plots: list[Plot] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    plot_caption: str = ""
    curve_remarks: list[str] = field(default_factory=list)  # on the row `CURVES`
    overview: Table | None = None  # a row for each result
    further: list[FigureSection] = field(default_factory=list)  # plots under headings of their own


def judge(rows: Sequence[Difference]) -> None:
    """Give the verdicts, by Holm's step-down method, which holds however the tests are correlated."""
    tested = sorted((row for row in rows if not math.isnan(row.p)), key=lambda row: row.p)
    is_sure = True
    for rank, row in enumerate(tested):
        is_sure = is_sure and row.p < FALSE_ALARM / (len(tested) - rank)
        if is_sure:
            row.verdict = TRADED if row.may_trade else CHANGED
        else:
            row.verdict = POSSIBLY if row.p < FALSE_ALARM else UNCHANGED
