"""The fused lasso (equation 16), solved exactly by an active-set method.

A fused lasso's columns are nearly collinear, so coordinate descent converges very slowly. But once it is
known which jumps are not zero, and their signs, the solution is that of a linear system. So the method adds
jumps where the gradient exceeds the penalty, and drops any whose sign would change, as Lawson and Hanson's
non-negative least squares does. Starting from the solution at a nearby penalty, it needs few steps.

Jumps have shape (blocks, rates). The first block's jump is its rates, and has no penalty.
"""

import numpy as np

from smilesnb.models.hybridsir._regression import normal_equations

_TOLERANCE = 1e-9  # A gradient that exceeds the penalty by less than this share is rounding error.


class FusedLasso:
    """Minimises ``|response - design @ rates|² / 2 + penalty * |jumps[1:]|₁``.

    A row's rates are the sum of the jumps of the blocks up to its own.

    Parameters
    ----------
    design, response : array, shapes (rows, equations, rates) and (rows, equations)
    blocks : array
        Each block's first row.

    Attributes
    ----------
    largest_penalty : float
        The penalty at and above which the rates never jump.
    """

    def __init__(self, design: np.ndarray, response: np.ndarray, blocks: np.ndarray) -> None:
        self._gram, self._moments = normal_equations(design, response, blocks)
        self._without_jumps = self._solve_with_signs(np.zeros_like(self._moments), 0.0)
        self.largest_penalty = float(np.abs(self._gradient(self._without_jumps)).max())

    def solve(self, penalty: float, start: np.ndarray | None = None) -> np.ndarray:
        """Return the jumps at ``penalty``. It is quicker if ``start`` is the solution at a similar one."""
        jumps = self._without_jumps if start is None else start
        signs = np.sign(jumps)
        tried = set()  # Rounding error could otherwise lead round a cycle.
        while (key := signs.tobytes()) not in tried:
            tried.add(key)
            jumps = self._descend(jumps, signs, penalty)
            gradient = self._gradient(jumps)
            excess = np.where(jumps == 0, np.abs(gradient) - penalty * (1 + _TOLERANCE), 0)
            # Adjacent blocks have similar gradients, so a jump is added only at each peak.
            padded = np.pad(excess, ((1, 1), (0, 0)))
            added = (excess > 0) & (excess > padded[:-2]) & (excess >= padded[2:])
            if not added.any():
                break
            signs = np.sign(np.where(added, gradient, jumps))
        return jumps

    def _descend(self, jumps: np.ndarray, signs: np.ndarray, penalty: float) -> np.ndarray:
        """Move from ``jumps`` towards the best ones with these ``signs``, and drop each that reaches 0."""
        signs = signs.copy()
        signs[0] = 0
        while True:
            target = self._solve_with_signs(signs, penalty)
            crossing = target * signs < 0
            if not crossing.any():
                return target
            share_to_zero = np.full(jumps.shape, np.inf)
            share_to_zero[crossing] = jumps[crossing] / (jumps - target)[crossing]
            share = share_to_zero.min()
            dropped = share_to_zero == share
            jumps = np.where(dropped, 0, jumps + share * (target - jumps))
            signs[dropped] = 0

    def _solve_with_signs(self, signs: np.ndarray, penalty: float) -> np.ndarray:
        """Return the best jumps, if each is penalised as having its sign, and is 0 where that is 0.

        The unknowns are the levels of each rate between its jumps, which are far less collinear than jumps.
        """
        starts_level = signs != 0
        starts_level[0] = True
        count = starts_level.sum()
        level = np.cumsum(starts_level.T).reshape(signs.T.shape).T - 1  # its number, by block and rate
        pairs = level[:, :, None] * count + level[:, None, :]
        gram = np.bincount(pairs.ravel(), self._gram.ravel(), count**2).reshape(count, count)
        # Raising a level raises the jump into it, and lowers the jump out of it.
        penalised_moments = self._moments + penalty * np.diff(signs, axis=0, append=0)
        moments = np.bincount(level.ravel(), penalised_moments.ravel(), count)
        # X'X is singular on rows in which nobody is susceptible.
        gram.flat[:: count + 1] += 1e-14 * gram.diagonal() + 1e-100
        return np.diff(np.linalg.solve(gram, moments)[level], axis=0, prepend=0)

    def _gradient(self, jumps: np.ndarray) -> np.ndarray:
        """Return how fast each jump lowers half the sum of squares. It is 0 for the first block's rates."""
        by_block = self._moments - np.einsum("bij,bj->bi", self._gram, np.cumsum(jumps, axis=0))
        gradient = np.cumsum(by_block[::-1], axis=0)[::-1]
        gradient[0] = 0
        return gradient
