"""The Poisson distribution, in long doubles, with every weight that can matter to a double."""

from functools import cached_property

import numpy as np

from sgps_storm.base.arrays import Numbers

Long = np.longdouble

NEGLECTED = np.exp(Long(-790))
"""At most this much probability lies outside a window."""
_ROUNDING = np.finfo(Long).eps


class Poisson:
    """The number N of events with this mean. Its window is the counts from `first` up to `stop`.

    >>> jumps = Poisson(2)
    >>> print(jumps.weights(0, 3).astype(float).round(4), jumps.weights(0, 3, beyond=True).astype(float).round(4))
    [0.1353 0.2707 0.2707] [0.8647 0.594  0.3233]
    """

    def __init__(self, mean: float | Long) -> None:
        self.mean = Long(mean)
        # By Chernoff's bound on the left, and Bernstein's on the right.
        spread = 40 * np.sqrt(self.mean)
        self.first, self.stop = int(max(self.mean - spread, 0)), int(self.mean + spread) + 540

    @property
    def error(self) -> Long:
        """The relative error of a weight."""
        return 2 * _ROUNDING * (self.stop - self.first)

    def weights(self, start: int, stop: int, *, beyond: bool = False) -> Numbers:
        """P(N = k), or with `beyond` P(N > k), for each k from `start` up to `stop`."""
        weights = np.zeros(stop - start, dtype=Long)
        weights[: max(min(self.first, stop) - start, 0)] = beyond
        if (low := max(start, self.first)) < (high := min(stop, self.stop)):
            window = self._beyond if beyond else self._exactly
            weights[low - start : high - start] = window[low - self.first : high - self.first]
        return weights

    def series(self, start: int, ratio: Long, *, beyond: bool = False) -> tuple[Long, Long]:
        """Bounds on the sum of weight(k) * ratio^(k - start) over all k from `start` on, which is positive.

        They come from the generating function and Chernoff's bound, and are close if `start` is far from the mean.
        """
        mean, count, zero, loss = self.mean, Long(start), Long(0), 1 - ratio
        if not np.isfinite(ratio):
            return zero, Long(np.inf)
        with np.errstate(all="ignore"):
            # The logarithm of the mean of ratio^(N - start); and the same for the ratio that makes it least.
            exponent = -count * np.log(ratio) - mean * loss
            chernoff = np.exp(count - mean + count * np.log(mean / count))
            is_early = count < mean * (min(ratio, Long(1)) if beyond else ratio)
            if not beyond:
                whole = np.exp(exponent)
                return (max(zero, whole - chernoff), whole) if is_early else (zero, chernoff)
            whole = -np.expm1(exponent) / loss if loss else mean - count
            uppers = [whole + count * chernoff if is_early else Long(np.inf)]
            if count > (reach := mean * max(ratio, Long(1))):
                uppers.append(chernoff / np.log(count / reach))
            if loss >= 0:
                uppers += [1 / loss, mean]
            return max(zero, whole), min(uppers)

    @cached_property
    def _exactly(self) -> Numbers:
        mode = int(self.mean)
        below = np.cumprod(np.arange(mode, self.first, -1).astype(Long) / self.mean)
        above = np.cumprod(self.mean / np.arange(mode + 1, self.stop).astype(Long))
        weights = np.concatenate((below[::-1], [Long(1)], above))
        weights /= weights.sum()
        return weights

    @cached_property
    def _beyond(self) -> Numbers:
        return np.append(np.cumsum(self._exactly[:0:-1])[::-1], Long(0))
