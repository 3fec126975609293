"""The surrogate: a cheap stand-in for the linear model, whose covariance is diagonal.

Evaluating the true likelihood needs a Cholesky factorisation. Evaluating the surrogate's needs one pass over
the reports. It is exact at the typical SDs, and close at others if its basis nearly diagonalises the
covariance of every component.
"""

import numpy as np
from scipy.linalg import eigh

from smilesnb.models.renewal._sampler._arrays import Groups, Surrogate, Terms
from smilesnb.models.renewal._sampler._sd_moves import plan_sd_moves

_ROTATIONS = 8
_VECTOR_LENGTH = 32  # sums in single precision are quickest over a multiple of this many terms


def diagonalising_basis(covariances: np.ndarray) -> np.ndarray:
    """Return a (reports, reports) basis in which the sum of ``covariances`` is the identity matrix.

    ``covariances`` has shape (components, reports, reports). Many bases whiten their sum. This one also
    separates the smooth components from the rough ones, much as a Fourier basis would.
    """
    variances = np.diagonal(covariances, axis1=1, axis2=2)
    with_next = np.diagonal(covariances, offset=1, axis1=1, axis2=2)
    variances_of_differences = variances[:, :-1] + variances[:, 1:] - 2 * with_next
    roughness = variances_of_differences.sum(axis=1) / (variances.sum(axis=1) + 1e-300)
    ranks = roughness.argsort().argsort()
    weighted_by_rank = np.tensordot(ranks, covariances, axes=1)
    _, basis = eigh(weighted_by_rank, covariances.sum(axis=0), check_finite=False)
    return basis


def refined_basis(basis: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """Rotate ``basis`` so that the (groups, reports, reports) ``covariances`` are more nearly diagonal.

    This is joint diagonalisation by Jacobi rotations, which are made for all pairs of dimensions at once.
    """
    identity = np.eye(len(basis))
    matrices = (basis.T @ covariances @ basis).astype(np.float32)
    # A group with a small share of the variance may have a larger one at other SDs, so it gains some weight.
    shares = np.trace(matrices, axis1=1, axis2=2) / len(basis)
    matrices /= np.sqrt(shares + 0.01)[:, None, None]
    for _ in range(_ROTATIONS):
        diagonals = np.diagonal(matrices, axis1=1, axis2=2)
        gaps = diagonals[:, :, None] - diagonals[:, None, :]
        slope = (matrices * gaps).sum(axis=0)
        curvature = (gaps**2 + 4 * matrices**2).sum(axis=0) + 1e-12
        angles = -0.5 * slope / curvature  # half a Newton step for each pair, because the pairs interact
        rotation = np.linalg.solve(identity - angles / 2, identity + angles / 2)  # Cayley's transform
        basis = basis @ rotation
        single = rotation.astype(np.float32)
        matrices = single.T @ matrices @ single
    return basis


def build_surrogate(response: np.ndarray, groups: Groups, terms: Terms, basis: np.ndarray) -> Surrogate:
    """Return the model in ``basis``, without the covariances between its dimensions."""
    reports = len(response)
    # The added dimensions have a response of 0 and a constant variance, so they do not affect the posterior.
    padded_basis = np.pad(basis, ((0, 0), (0, -reports % _VECTOR_LENGTH)))
    single_basis = padded_basis.astype(np.float32)
    squares = (groups.design @ single_basis) ** 2
    variances = np.array(
        [squares[groups.group == group].sum(axis=0) for group in range(len(groups.covariances))]
    )
    variances[-1, reports:] = 1
    return Surrogate(
        response=(response @ padded_basis).astype(np.float32),
        term_design=terms.design.astype(np.float32) @ single_basis,
        variances=variances,
        moves=plan_sd_moves(variances[:-1]),
    )
