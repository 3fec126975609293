"""JointSIR's move on the change points and R, given everything else.

A day's ``count`` is negative binomial with mean ``R * offset`` and the given ``size``; a day of size 0 holds
no report. Each segment's log R is integrated out by Laplace's method, the segmentation engine proposes from
the table of those scores, and a Metropolis-Hastings step against the true likelihood makes the chain exact.
"""

import math

import numpy as np

from smilesnb.samplers._compile import kernel
from smilesnb.samplers._segmentation import draw_segmentation, forward

# The values of log R at which the likelihood is tabulated: close together near R = 1, and reaching far.
NODES = 1.2 * np.sinh(np.linspace(-3.0, 2.4, 31))
_NODE_R = np.exp(NODES)
_TAILS = 12.0  # degrees of freedom of the Student t that proposes log R
_LOG_T_PEAK = math.lgamma((_TAILS + 1) / 2) - math.lgamma(_TAILS / 2) - 0.5 * math.log(_TAILS * math.pi)
_LOG_ROOT_2PI = 0.5 * math.log(2 * math.pi)


@kernel
def tabulate(counts: np.ndarray, sizes: np.ndarray, offsets: np.ndarray, sums: np.ndarray) -> None:
    """Fill ``sums[day, node]`` with the log likelihood of the days before ``day``, and its slope in log R.

    Terms that are free of R are left out.
    """
    for day in range(len(counts)):
        count, size = counts[day], sizes[day]
        scale = offsets[day] / size if size > 0 else 0.0
        for node in range(len(NODES)):
            odds = scale * _NODE_R[node]
            value = count * NODES[node] - (count + size) * math.log(1 + odds)
            sums[day + 1, node, 0] = sums[day, node, 0] + value
            sums[day + 1, node, 1] = sums[day, node, 1] + (count - size * odds) / (1 + odds)


@kernel
def laplace(
    sums: np.ndarray, start: int, end: int, centre: float, spread: float, node: int
) -> tuple[float, float, float, int]:
    """A segment's log evidence, the mode and deviation of its log R, and the node below that mode.

    The prior of log R is normal, with mean ``centre`` and deviation ``spread``. The log posterior is
    concave, so the search walks from ``node`` to where the slope changes sign, and fits a cubic there.
    """
    precision = 1 / (spread * spread)
    while True:
        left = sums[end, node, 1] - sums[start, node, 1] - (NODES[node] - centre) * precision
        right = sums[end, node + 1, 1] - sums[start, node + 1, 1] - (NODES[node + 1] - centre) * precision
        if left < 0 and node > 0:
            node -= 1
        elif right > 0 and node < len(NODES) - 2:
            node += 1
        else:
            break
    width, gap = NODES[node + 1] - NODES[node], NODES[node] - centre
    low = sums[end, node, 0] - sums[start, node, 0] - 0.5 * gap * gap * precision
    high = sums[end, node + 1, 0] - sums[start, node + 1, 0] - 0.5 * (gap + width) ** 2 * precision
    chord = (high - low) / width
    square, cube = 3 * chord - 2 * left - right, left + right - 2 * chord
    root = math.sqrt(max(square * square - 3 * cube * left, (0.5 * precision * width) ** 2))
    along = min(max(left / (root - square), 0.0), 1.0)
    peak = low + width * along * (left + along * (square + along * cube))
    deviation = math.sqrt(0.5 * width / root)
    return peak + math.log(deviation / spread), NODES[node] + width * along, deviation, node


@kernel
def redraw(
    edges: np.ndarray,
    counts: np.ndarray,
    sizes: np.ndarray,
    offsets: np.ndarray,
    sums: np.ndarray,
    log_odds: np.ndarray,
    shortest: int,
    centre: float,
    spread: float,
    starts: np.ndarray,
    log_r: np.ndarray,
    rng: np.random.Generator,
) -> bool:
    """Propose new segments from ``edges[0]`` to ``edges[-1]``, cut only at ``edges``; say if accepted."""
    steps, node = len(edges) - 1, len(NODES) // 2
    scores = np.empty((steps + 1, steps))
    for end in range(1, steps + 1):
        for start in range(end):
            scores[end, start] = -math.inf
            if edges[end] - edges[start] >= shortest:
                score, _, _, node = laplace(sums, edges[start], edges[end], centre, spread, node)
                scores[end, start] = score + (log_odds[edges[start]] if start else 0.0)
    cuts, values = np.empty(steps, np.bool_), np.empty(steps)
    draw_segmentation(scores, forward(scores), rng, cuts)

    log_ratio = 0.0  # of the true posterior to the proposal: for the proposed segments, less the current
    for proposed in (True, False):
        stop = edges[steps]
        for step in range(steps - 1, -1, -1):
            first = edges[step]
            if not (cuts[step] if proposed else starts[first]):
                continue
            score, mode, deviation, node = laplace(sums, first, stop, centre, spread, node)
            value = log_r[first]
            if proposed:
                value = values[step] = mode + deviation * rng.standard_t(_TAILS)
            weight = -0.5 * ((value - centre) / spread) ** 2 - _LOG_ROOT_2PI - math.log(spread) - score
            distance = (value - mode) / deviation
            weight -= _LOG_T_PEAK - (_TAILS + 1) / 2 * math.log(1 + distance**2 / _TAILS)
            weight += math.log(deviation)
            r = math.exp(value)
            for day in range(first, stop):
                if sizes[day] > 0:
                    odds = r * offsets[day] / sizes[day]
                    weight += counts[day] * value - (counts[day] + sizes[day]) * math.log(1 + odds)
            log_ratio += weight if proposed else -weight
            stop = first
    if not math.log(rng.random()) < log_ratio:
        return False
    for step in range(steps):
        if cuts[step]:
            value = values[step]
        starts[edges[step]] = cuts[step]
        for day in range(edges[step], edges[step + 1]):
            log_r[day] = value
    return True
