"""A Metropolis-Hastings move on the infectiousness of each cohort, that is, of each day's cases.

A cohort's infectiousness is a function of its quantile, which is uniform under the prior. See
`_posterior.infectiousness`.
"""

import math

import numpy as np

from smilesnb.core._compile import subroutine
from smilesnb.models.jointsir._data import Data
from smilesnb.models.jointsir._fast_math import log
from smilesnb.models.jointsir._posterior import infectiousness
from smilesnb.models.jointsir._state import Proposal, State

# A block of cohorts ends once the reports' Fisher information about them, as a multiple of the prior's
# precision, adds up to about this much.
_BLOCK_INFORMATION = 0.3


@subroutine
def update_infectiousness(data: Data, state: State, proposal: Proposal, rng: np.random.Generator) -> None:
    """Update the cohorts' infectiousness in blocks of consecutive days, with an independence sampler.

    Each block's quantiles are proposed from their prior. The prior and the proposal then cancel, so the
    acceptance ratio is the likelihood ratio of the reports that the block's cases help to cause. The blocks
    are so short that the data say little about each, and so most proposals are accepted.
    """
    variance = math.exp(2 * state.shared.log_infectiousness_sd)
    dispersion = math.exp(state.shared.log_dispersion)
    days = len(state.log_quantiles)
    weights = data.weights
    offsets = state.offsets
    weekday_factors = state.weekday_factors
    new_log_quantiles = proposal.log_quantiles
    new_infectiousness = proposal.infectiousness
    case_changes = proposal.pressure  # the block's change to each day's weighted sum of past cases
    offset_changes = proposal.offsets  # the block's change to each report's offset

    poisson_information = 0.0  # about one cohort, if the counts were Poisson and steady
    for weight in weights:
        poisson_information += variance * weight**2

    # Draw the proposals of all blocks at once. The second loop is separate so that it can be vectorised.
    for day in range(days):
        case_changes[day] = offset_changes[day] = 0.0
        new_log_quantiles[day] = 1 - rng.random() if data.cohorts[day] > 0 else 1.0
    for day in range(days):
        new_log_quantiles[day] = log(new_log_quantiles[day])
        new_infectiousness[day] = infectiousness(data.cohorts[day], variance, new_log_quantiles[day])

    first = 0
    information = 0.0
    for last in range(days):
        # Extend the block, which runs from day `first` to day `last`, until it holds enough information.
        if data.cohorts[last] > 0:
            first = first if information else last
            information += poisson_information * dispersion / (data.cohorts[last] + dispersion)
            excess = data.cohorts[last] * (new_infectiousness[last] - state.infectiousness[last])
            for lag in range(len(weights)):
                case_changes[last + 1 + lag] += excess * weights[lag]
        if information == 0 or (information < _BLOCK_INFORMATION and last < days - 1):
            continue
        information = 0.0

        # Find the change in each report's offset. Those reports have middle days from `low` to `high - 1`.
        affected_days = range(np.uint64(first + 1), np.uint64(min(last + 1 + len(weights), days)))
        low = days
        high = 0
        for day in affected_days:
            middle = data.middle[day]
            if middle >= 0:
                offset_changes[np.uint64(middle)] += (
                    case_changes[day] * data.cohort_scale[day] * weekday_factors[np.uint64(data.weekday[day])]
                )
                low = min(low, middle)
                high = middle + 1

        # The range is padded to a multiple of four days, for speed. The extra days add nothing.
        affected_reports = range(np.uint64(low), np.uint64(min(high + (low - high) % 4, days)))
        log_ratio = 0.0
        for day in affected_reports:
            count = data.counts[day]
            size = dispersion * data.spans[day]
            r = state.r[day]
            terms = count * log(1 + offset_changes[day] / offsets[day])
            terms -= (count + size) * log(1 + r * offset_changes[day] / (r * offsets[day] + size))
            log_ratio += terms if size > 0 else 0.0
        accepted = math.log(rng.random()) < log_ratio

        # Apply the changes if they were accepted. Clear them in either case, for the next block.
        for day in affected_reports:
            offsets[day] += accepted * offset_changes[day]
            offset_changes[day] = 0.0
        for day in affected_days:
            state.pressure[day] += accepted * case_changes[day] * data.cohort_scale[day]
            case_changes[day] = 0.0
        if accepted:
            for day in range(first, last + 1):
                state.log_quantiles[day] = new_log_quantiles[day]
                state.infectiousness[day] = new_infectiousness[day]
