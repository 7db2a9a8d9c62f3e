"""Kernels for many regressions at once, each on its own days, which lie end to end in one array."""

import math
from typing import NamedTuple

import numpy as np

from gridrain.core.arrays import BoolArray, FloatArray, IntArray
from gridrain.core.compile import fast_kernel, kernel
from gridrain.numerics.optimise import Derivatives, Rows

LOGISTIC, EXPONENTIAL, PARETO = 0, 1, 2


class Sample(NamedTuple):
    """Site i has the columns from offsets[i] to offsets[i + 1].

    Attributes:
        columns: The terms, and in the last row the sum of the responses of the days that a column stands for.
        counts: The number of those days.
        offsets: One more than there are sites.
    """

    columns: FloatArray
    counts: FloatArray
    offsets: IntArray

    @classmethod
    def gather(
        cls,
        shared: FloatArray,
        uses: BoolArray,
        local: FloatArray,
        days: BoolArray,
        response: FloatArray,
        cells: IntArray,
    ) -> "Sample":
        """Collect the chosen days of each site.

        Args:
            shared: On (term, day), what the terms have in common at all sites.
            uses: On (term, factor), which local factors multiply each term.
            local: On (factor, site, day).
            days: On (site, day), which to take.
            response: On (site, day).
            cells: Empty, or a number for each day that is the same where `shared` is. Local factors must then be 0
                or 1, and days with the same terms share a column.
        """
        slots = np.zeros(int(cells.max(initial=-1) + 1) << len(local), np.int64)
        size = min(int(np.count_nonzero(days)), len(slots) * len(days) or days.size)
        sample = cls(np.empty((len(shared) + 1, size)), np.zeros(size), np.zeros(len(days) + 1, np.int64))
        _gather(shared, uses, local, days, response, cells, slots, *sample)
        return sample

    def totals(self, values: FloatArray) -> FloatArray:
        """The sum over each site's columns."""
        sums = np.add.reduceat(np.append(values[: self.offsets[-1]], 0), self.offsets[:-1])
        return np.where(np.diff(self.offsets) > 0, sums, 0)

    def quantile(self, probability: float) -> FloatArray:
        """One of each site's responses, with that share of them below it."""
        sizes = np.diff(self.offsets)
        padded = np.full((len(sizes), sizes.max() + 1), np.inf)
        padded[np.arange(padded.shape[1]) < sizes[:, None]] = self.columns[-1]
        return np.asarray(np.sort(padded, axis=1)[np.arange(len(sizes)), (sizes * probability).astype(int)])

    def derivatives(self, link: int, theta: FloatArray, rows: Rows) -> Derivatives:
        """For the sites `rows`, of Σ ℓ(η), with η linear in the terms and y the response.

        LOGISTIC: ℓ = yη − log(1 + eᶯ). EXPONENTIAL: ℓ = η − eᶯ, and y is one more term. PARETO: the generalised
        Pareto log-density of eʸ with scale eᶯ, and ξ is the last parameter.
        """
        count, size = theta.shape
        found = np.zeros(count), np.zeros((count, size)), np.zeros((count, size, size))
        scratch = np.empty((4, int(np.diff(self.offsets).max())))
        _score(link, np.ascontiguousarray(theta), rows, *self, scratch, *found)
        return found


@kernel
def _gather(
    shared: FloatArray,
    uses: BoolArray,
    local: FloatArray,
    days: BoolArray,
    response: FloatArray,
    cells: IntArray,
    slots: IntArray,
    columns: FloatArray,
    counts: FloatArray,
    offsets: IntArray,
) -> None:
    terms, end = len(shared), 0
    for site in range(len(days)):
        opening = end
        for day in range(days.shape[1]):
            if not days[site, day]:
                continue
            column = end
            if len(cells):
                slot = cells[day]
                for factor in range(len(local)):
                    slot = 2 * slot + int(local[factor, site, day])
                if slots[slot] <= opening:  # Slots hold a column + 1; those of earlier sites are stale.
                    slots[slot] = end + 1
                column = slots[slot] - 1
            if column == end:
                for term in range(terms):
                    value = shared[term, day]
                    for factor in range(len(local)):
                        if uses[term, factor]:
                            value *= local[factor, site, day]
                    columns[term, end] = value
                columns[terms, end] = 0.0
                end += 1
            columns[terms, column] += response[site, day]
            counts[column] += 1
        offsets[site + 1] = end


@fast_kernel
def _dot(left: FloatArray, right: FloatArray) -> float:
    total = 0.0
    for t in range(len(left)):
        total += left[t] * right[t]
    return total


@fast_kernel
def _score(
    link: int,
    theta: FloatArray,
    rows: IntArray,
    columns: FloatArray,
    counts: FloatArray,
    offsets: IntArray,
    scratch: FloatArray,
    value: FloatArray,
    gradient: FloatArray,
    hessian: FloatArray,
) -> None:
    terms = len(columns) - (link != EXPONENTIAL)
    for i in range(len(rows)):
        low, high = offsets[rows[i]], offsets[rows[i] + 1]
        size, response = high - low, columns[-1, low:high]
        eta, first, second, spare = scratch[0, :size], scratch[1, :size], scratch[2, :size], scratch[3, :size]
        for t in range(size):
            eta[t] = 0.0
        for j in range(terms):
            term, weight = columns[j, low:high], theta[i, j]
            for t in range(size):
                eta[t] += weight * term[t]

        if link == LOGISTIC:
            value[i] = _logistic(eta, response, counts[low:high], first, second)
        elif link == EXPONENTIAL:
            for t in range(size):
                second[t] = -math.exp(eta[t])
                first[t] = 1 + second[t]
                value[i] += eta[t] + second[t]
        else:
            value[i], gradient[i, -1], hessian[i, -1, -1] = _pareto(eta, response, theta[i, -1], first, second, spare)
            for j in range(terms):
                hessian[i, j, -1] = hessian[i, -1, j] = _dot(spare, columns[j, low:high])

        for j in range(terms):
            term = columns[j, low:high]
            gradient[i, j] = _dot(first, term)
            for t in range(size):
                spare[t] = second[t] * term[t]
            for k in range(j + 1):
                hessian[i, j, k] = hessian[i, k, j] = _dot(spare, columns[k, low:high])


@fast_kernel
def _logistic(eta: FloatArray, wet: FloatArray, counts: FloatArray, first: FloatArray, second: FloatArray) -> float:
    total, product = 0.0, 1.0
    for t in range(len(eta)):
        odds = math.exp(-abs(eta[t]))
        likelier = 1 / (1 + odds)
        first[t] = wet[t] - counts[t] * (likelier if eta[t] > 0 else odds * likelier)
        second[t] = -counts[t] * odds * likelier * likelier
        total += wet[t] * eta[t] - counts[t] * max(eta[t], 0.0)
        # One logarithm serves hundreds of single days.
        if counts[t] == 1:
            product *= likelier
        else:
            total += counts[t] * math.log(likelier)
        if product <= 1e-200:
            total, product = total + math.log(product), 1.0
    return total + math.log(product)


@fast_kernel
def _pareto(
    eta: FloatArray, log_excess: FloatArray, xi: float, first: FloatArray, second: FloatArray, mixed: FloatArray
) -> tuple[float, float, float]:
    total = by_xi = by_xi_twice = 0.0
    for t in range(len(eta)):
        z = math.exp(log_excess[t] - eta[t])
        a, inverse = xi * z, 1 / (1 + xi * z)
        if abs(a) < 1e-3:  # h is log(1 + a)/a
            h, slope, bend = 1 - a / 2 + a * a / 3, -0.5 + a * (2 / 3 - 0.75 * a), 2 / 3 - a * (1.5 - 2.4 * a)
        else:
            h = math.log1p(a) / a
            slope = (inverse - h) / a
            bend = -(inverse**2 + 2 * slope) / a
        total -= eta[t] + (a + z) * h
        by_xi -= z * inverse + z * z * slope
        by_xi_twice += (z * inverse) ** 2 - z**3 * bend
        first[t], second[t] = (1 + xi) * z * inverse - 1, -(1 + xi) * z * inverse**2
        mixed[t] = z * (1 - z) * inverse**2
    return total, by_xi, by_xi_twice
