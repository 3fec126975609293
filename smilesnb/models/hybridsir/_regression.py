"""Estimating the rates and the spatial effect by least squares, given the change points (section II-C).

The regression is ``Y = X B + alpha Z + error``, as `_compartments` builds it. Each segment has its own rates
B, and the neighbours' effect alpha is common to all. In the subscripts of ``einsum``, t is a row or a day,
e and f are equations, and i is a coefficient.
"""

from dataclasses import dataclass

import numpy as np

from smilesnb.models.hybridsir._autoregression import fit_autoregression
from smilesnb.models.hybridsir._compartments import MIN_INFECTIOUS, Compartments, RegressionRows, noise_scale
from smilesnb.summaries._estimates import segment_by_day

_MAX_AUTOCORRELATION = 0.9  # With this cap, autocorrelation multiplies a variance by at most 19.


@dataclass(frozen=True)
class Regression:
    """A least-squares fit."""

    coefficients: np.ndarray  # each segment's rates in turn, then alpha if there are neighbours
    covariance: np.ndarray  # shape (coefficients, coefficients)
    fitted: np.ndarray  # shape (rows, equations)


def regress(rows: RegressionRows, starts: np.ndarray) -> Regression:
    """Fit the segments that begin at the rows ``starts``, by ordinary least squares."""
    design = _segmented_design(rows, starts)
    coefficients, covariance = _least_squares(design, rows.response)
    return Regression(coefficients, covariance, design @ coefficients)


def whitened(ordinary: Regression, rows: RegressionRows, starts: np.ndarray) -> Regression:
    """Repeat the ``ordinary`` fit with its errors' VAR(1) filtered out, if the BIC finds that they have one.

    This is the Cochrane-Orcutt procedure.
    """
    autoregression = fit_autoregression(rows.response - ordinary.fitted, max_lag=1)
    if not len(autoregression):
        return ordinary
    design = _segmented_design(rows, starts)
    coefficients, covariance = _cochrane_orcutt(design, rows.response, autoregression[0])
    return Regression(coefficients, covariance, design @ coefficients)


def _segmented_design(rows: RegressionRows, starts: np.ndarray) -> np.ndarray:
    """Return the design, with shape (rows, equations, coefficients). A segment's columns are 0 outside it."""
    row_count, equations = rows.response.shape
    in_segment = segment_by_day(starts, row_count)[:, None] == np.arange(len(starts))
    design = (rows.design[:, :, None, :] * in_segment[:, None, :, None]).reshape(row_count, equations, -1)
    return design if rows.spatial is None else np.concatenate([design, rows.spatial[:, :, None]], axis=2)


def _cochrane_orcutt(
    design: np.ndarray, response: np.ndarray, lag_matrix: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the coefficients and their covariance, after filtering out the errors' VAR(1) ``lag_matrix``.

    Where the removed change far less than the infectious, the matrix's cross terms let the errors of the
    infectious swamp gamma, and even turn its sign. So they are used only if they change the estimates little.
    """

    def filtered_fit(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _least_squares(design[1:] - matrix @ design[:-1], response[1:] - response[:-1] @ matrix.T)

    full = filtered_fit(lag_matrix)
    diagonal = filtered_fit(np.diag(lag_matrix.diagonal()))
    return full if np.allclose(full[0], diagonal[0], rtol=0.25) else diagonal


def _least_squares(design: np.ndarray, response: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the least-squares coefficients and their covariance.

    The errors may be neither equal in variance nor independent, so the covariance is a sandwich estimate
    (HC3), with two adjustments. A variance is never less than the classical one, as a few rows can carry
    nearly all the weight. And it is multiplied by ``(1 + r) / (1 - r)``, where r is the lag-one
    autocorrelation of the rows' influences on that coefficient, if positive.
    """
    norms = np.sqrt((design**2).sum(axis=(0, 1)))
    norms[norms == 0] = 1
    pseudoinverse = (np.linalg.pinv(np.concatenate(design / norms)).T / norms).reshape(design.shape)
    coefficients = np.einsum("tei,te->i", pseudoinverse, response)
    errors = response - design @ coefficients

    leverage = (pseudoinverse * design).sum(axis=2).clip(0, 0.99)
    influence = np.einsum("tei,te->ti", pseudoinverse, errors / (1 - leverage))
    sandwich_variance = (influence**2).sum(axis=0).clip(1e-300)

    error_covariance = errors.T @ errors / len(errors)
    classical_variance = np.einsum("tei,ef,tfi->i", pseudoinverse, error_covariance, pseudoinverse)
    up_to_classical = (classical_variance / sandwich_variance).clip(1, 1e12)
    autocovariance = (influence[1:] * influence[:-1]).sum(axis=0)
    autocorrelation = (autocovariance / sandwich_variance).clip(0, _MAX_AUTOCORRELATION)
    influence *= np.sqrt(up_to_classical * (1 + autocorrelation) / (1 - autocorrelation))
    return coefficients, influence.T @ influence


def normal_equations(
    design: np.ndarray, response: np.ndarray, blocks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each block's X'X and X'Y, with shapes (blocks, rates, rates) and (blocks, rates).

    ``design`` has shape (rows, equations, rates), and ``response`` (rows, equations).
    ``blocks`` has each block's first row.
    """
    gram = np.add.reduceat(np.einsum("tei,tej->tij", design, design), blocks)
    moments = np.add.reduceat(np.einsum("tei,te->ti", design, response), blocks)
    return gram, moments


def estimate_noise_power(region: Compartments, blocks: np.ndarray) -> int:
    """Return the power of the number infectious, 0, 1 or 2, that the errors' variance is proportional to.

    Each block, given by its first row, is fitted with its own rates. The power is the rounded slope of the
    blocks' log residual variance on their log number infectious.
    """
    rows = region.regression_rows()
    block_lengths = np.diff(np.r_[blocks, len(rows.response)])
    gram, moments = normal_equations(rows.design, rows.response, blocks)
    rates = np.einsum("bij,bj->bi", np.linalg.pinv(gram), moments)
    fitted = np.einsum("tei,ti->te", rows.design, np.repeat(rates, block_lengths, axis=0))
    squares = ((rows.response - fitted) ** 2).sum(axis=1)
    variances = np.add.reduceat(squares, blocks) / (block_lengths - 1).clip(1)
    infectious = noise_scale(region.previous_infectious[rows.first_day], 2)  # the number itself, with a floor
    log_infectious = np.log(np.add.reduceat(infectious, blocks) / block_lengths)
    noisy = variances > 1e-12 * variances.max()
    if noisy.sum() < 3 or np.ptp(log_infectious[noisy]) < 1:
        return 1  # The data cannot show the slope, so take the power in the paper's equation 10.
    slope = np.polyfit(log_infectious[noisy], np.log(variances[noisy]), 1)[0]
    return int(np.clip(round(slope), 0, 2))


def expected_response(
    region: Compartments, start_days: np.ndarray, coefficients: np.ndarray, spatial: np.ndarray | None
) -> np.ndarray:
    """Return ``X B + alpha Z`` for each day, with shape (days, equations).

    ``start_days`` are the positions of the segments' first days. The last segment runs to the region's end,
    even if that is later than the end of the fit.
    """
    days, equations = region.response.shape
    rates = coefficients[: len(start_days) * equations].reshape(-1, equations)
    mean = np.einsum("tei,ti->te", region.design, rates[segment_by_day(start_days, days)])
    return mean if spatial is None else mean + coefficients[-1] * spatial[:days, :equations]


def standardised_errors(region: Compartments, mean: np.ndarray, noise_power: int) -> np.ndarray:
    """Return each day's error about ``mean``, divided by its `noise_scale`, with shape (days, equations).

    It is 0 on the days that the regression leaves out: up to the outbreak's first, and when nobody was
    infectious.
    """
    errors = (region.response - mean) / noise_scale(region.previous_infectious, noise_power)[:, None]
    errors[: region.series.onset + 1] = 0
    errors[region.previous_infectious < MIN_INFECTIOUS] = 0
    return errors
