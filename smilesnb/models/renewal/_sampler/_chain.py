"""The iterations of one chain, under the true covariance of the linear model.

Each proposal is a long run of cheap moves under the surrogate. It is accepted or rejected as a whole, with
the ratio of the true likelihood to the surrogate's. These are the surrogate transitions of Liu (2001,
https://doi.org/10.1007/978-0-387-76371-2). The chain is exact however poor the surrogate is.
"""

import math

import numpy as np

from smilesnb.core._compile import kernel, summing_kernel
from smilesnb.models.renewal._sampler._arrays import (
    ChainDraws,
    Groups,
    State,
    Surrogate,
    Terms,
    add_row,
    subtract_terms,
)
from smilesnb.models.renewal._sampler._proposal import propose, surrogate_log_likelihood


@kernel
def advance(
    response: np.ndarray,
    groups: Groups,
    terms: Terms,
    surrogate: Surrogate,
    state: State,
    draws: ChainDraws,
    first: int,
    stop: int,
    always_accept: int,
    move_every: int,
    means_only: bool,
    rng: np.random.Generator,
) -> None:
    """Make iterations ``first`` to ``stop - 1``, which update ``state`` and fill those rows of ``draws``.

    The SDs and the terms move once in ``move_every`` iterations. Before iteration ``always_accept``, every
    proposal is accepted. The normal coefficients are drawn in each iteration, or with ``means_only`` are set
    to their conditional means.
    """
    cholesky = _cholesky_of_covariance(groups.covariances, state.log_sds)
    whitened = _solve_lower(cholesky, subtract_terms(response, terms.design, state.coefficients))
    log_likelihood = _log_likelihood(cholesky, whitened)
    log_ratio = log_likelihood - surrogate_log_likelihood(surrogate, state)

    for iteration in range(first, stop):
        # The first proposal keeps the SDs, so it needs no new Cholesky factor. The second moves them.
        proposals = 2 if iteration % move_every == 0 else 0
        for number in range(proposals):
            moves_sds = number == 1
            proposal = State(state.log_sds.copy(), state.coefficients.copy())
            propose(surrogate, groups, terms, proposal, moves_sds, rng)

            new_cholesky = cholesky
            if moves_sds:
                new_cholesky = _cholesky_of_covariance(groups.covariances, proposal.log_sds)
            residual = subtract_terms(response, terms.design, proposal.coefficients)
            new_whitened = _solve_lower(new_cholesky, residual)
            new_log_likelihood = _log_likelihood(new_cholesky, new_whitened)
            new_log_ratio = new_log_likelihood - surrogate_log_likelihood(surrogate, proposal)

            log_uniform = -rng.standard_exponential() if iteration >= always_accept else -np.inf
            if new_log_ratio - log_ratio > log_uniform:
                cholesky = new_cholesky
                whitened = new_whitened
                log_likelihood = new_log_likelihood
                log_ratio = new_log_ratio
                _copy(proposal.log_sds, state.log_sds)
                _copy(proposal.coefficients, state.coefficients)
                draws.accepted[iteration] += move_every / proposals

        draws.log_posterior[iteration] = log_likelihood + _log_prior(groups, terms, state)
        _store(terms, state, cholesky, whitened, draws, iteration)
        coefficients = draws.normal_coefficients[iteration]
        _draw_normal_coefficients(groups, state.log_sds, cholesky, whitened, means_only, coefficients, rng)


@summing_kernel
def _cholesky_of_covariance(covariances: np.ndarray, log_sds: np.ndarray) -> np.ndarray:
    """Return the lower Cholesky factor of the response's covariance, with shape (reports, reports)."""
    total = covariances[-1].copy()
    for group in range(len(log_sds)):
        variance = math.exp(2 * log_sds[group])
        for row in range(len(total)):
            for column in range(row + 1):  # the factorisation reads only the lower triangle
                total[row, column] += variance * covariances[group, row, column]
    return np.linalg.cholesky(total)


@kernel
def _log_likelihood(cholesky: np.ndarray, whitened: np.ndarray) -> float:
    """Return the normal log likelihood, up to a constant, of a residual that has been whitened."""
    total = 0.0
    for report in range(len(whitened)):
        total -= 0.5 * whitened[report] ** 2 + math.log(cholesky[report, report])
    return total


@kernel
def _log_prior(groups: Groups, terms: Terms, state: State) -> float:
    """Return the log prior density of the log SDs and the terms, up to a constant."""
    total = 0.0
    for group in range(len(state.log_sds)):
        total -= 0.5 * ((state.log_sds[group] - groups.prior_mean[group]) / groups.prior_sd[group]) ** 2
    for term in range(len(state.coefficients)):
        if state.coefficients[term]:
            variance = terms.variance[term]
            total -= 0.5 * (state.coefficients[term] ** 2 / variance + math.log(2 * math.pi * variance))
            if terms.odds[term] < np.inf:
                total += math.log(terms.odds[term])
    return total


@kernel
def _store(
    terms: Terms, state: State, cholesky: np.ndarray, whitened: np.ndarray, draws: ChainDraws, iteration: int
) -> None:
    """Write the state, and its predictions of each report from the earlier ones, to a row of ``draws``."""
    _copy(state.log_sds, draws.log_sds[iteration])
    for term in range(terms.first_local):
        draws.term_coefficients[iteration, term] = state.coefficients[term]
    for term in range(terms.first_local, len(state.coefficients)):
        if state.coefficients[term]:
            add_row(draws.local_effects[iteration], state.coefficients[term], terms.design, term)
    for report in range(len(whitened)):
        draws.prediction_sd[iteration, report] = cholesky[report, report]
        draws.prediction_error[iteration, report] = cholesky[report, report] * whitened[report]


@summing_kernel
def _draw_normal_coefficients(
    groups: Groups,
    log_sds: np.ndarray,
    cholesky: np.ndarray,
    whitened: np.ndarray,
    means_only: bool,
    coefficients: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Fill ``coefficients`` with a draw of the first normal coefficients, given the SDs and the terms.

    This is Matheron's rule: draw all of them from the prior, and then add the posterior mean that follows
    from the difference between the real response and the one that this draw would give.
    """
    design = groups.design
    reports = len(whitened)
    sds = np.ones(len(log_sds) + 1)
    for group in range(len(log_sds)):
        sds[group] = math.exp(log_sds[group])

    simulated = np.zeros(reports, np.float32)
    for row in range(len(design)):
        from_prior = 0.0 if means_only else sds[groups.group[row]] * rng.standard_normal()
        add_row(simulated, from_prior, design, row)
        if row < len(coefficients):
            coefficients[row] = from_prior

    difference = _solve_lower(cholesky, simulated.astype(np.float64))
    for report in range(reports):
        difference[report] = whitened[report] - difference[report]
    weights = _solve_upper(cholesky, difference).astype(np.float32)
    for row in range(len(coefficients)):
        score = np.float32(0)
        for report in range(reports):
            score += weights[report] * design[row, report]
        coefficients[row] += sds[groups.group[row]] ** 2 * score


@summing_kernel
def _solve_lower(cholesky: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the solution x of ``cholesky @ x = values``."""
    solution = values.copy()
    for row in range(len(solution)):
        total = solution[row]
        for column in range(row):
            total -= cholesky[row, column] * solution[column]
        solution[row] = total / cholesky[row, row]
    return solution


@summing_kernel
def _solve_upper(cholesky: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the solution x of ``cholesky.T @ x = values``."""
    solution = values.copy()
    for row in range(len(solution) - 1, -1, -1):
        solved = solution[row] / cholesky[row, row]
        solution[row] = solved
        for column in range(row):
            solution[column] -= solved * cholesky[row, column]
    return solution


@kernel
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for index in range(len(source)):
        target[index] = source[index]
