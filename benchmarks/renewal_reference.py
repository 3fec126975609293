"""A slow sampler of Renewal's exact posterior, with nothing linearised and nothing approximated as normal.

It evaluates the model only through `WindowModel.log_density` and `WindowModel.expected_counts`, and shares no
code with Renewal's own sampler. Many Metropolis chains run side by side, as the rows of arrays.

The coefficients are too strongly correlated for a random walk. So a chain holds standard normal numbers, and
a `Guide` turns them into coefficients that are roughly right for its SDs and steps. The acceptance ratio
corrects for the guide, so a poor one makes the chains slow but not wrong.
"""

from typing import NamedTuple

import numpy as np

from smilesnb.models.renewal._components import Hierarchical, Parameters, SpikeAndSlab, normal_log_density
from smilesnb.models.renewal._model import WindowModel


class Chains(NamedTuple):
    """The state of every chain, with a row for each."""

    log_sds: np.ndarray  # (chains, unknown SDs)
    is_on: np.ndarray  # (chains, coefficients): False for a spike-and-slab coefficient that is off
    normals: np.ndarray  # (chains, coefficients + reports)


class Layout:
    """The model's parameters as flat arrays."""

    def __init__(self, model: WindowModel) -> None:
        self.priors = {component.name: component.prior for component in model.components}
        self.owner = np.array([one.name for one in model.components for _ in one.design])
        self.unknown = {name: prior for name, prior in self.priors.items() if isinstance(prior, Hierarchical)}
        self.log_medians = np.log([prior.median for prior in self.unknown.values()])
        self.log_sd_scales = np.array([prior.log_sd for prior in self.unknown.values()])
        self.odds = np.full(len(self.owner), np.inf)
        for name, prior in self.priors.items():
            if isinstance(prior, SpikeAndSlab):
                self.odds[self.owner == name] = prior.odds
        self.switchable = np.flatnonzero(np.isfinite(self.odds))

    def parameters(self, coefficients: np.ndarray, log_sds: np.ndarray) -> Parameters:
        by_name = {name: coefficients[..., self.owner == name] for name in self.priors}
        return Parameters(by_name, dict(zip(self.unknown, np.exp(np.moveaxis(log_sds, -1, 0)), strict=True)))

    def prior_sds(self, log_sds: np.ndarray) -> np.ndarray:
        """Return the prior SD of every coefficient when it is on, with shape (chains, coefficients)."""
        unknown = dict(zip(self.unknown, np.exp(log_sds.T), strict=True))
        sds = np.empty((len(log_sds), len(self.owner)))
        for name, prior in self.priors.items():
            sds[:, self.owner == name] = unknown[name][:, None] if name in unknown else prior.sd
        return sds


class Guide:
    """A normal approximation to the coefficients given the SDs and steps, made at the posterior mode."""

    def __init__(self, model: WindowModel) -> None:
        self.model = model
        self.layout = layout = Layout(model)
        counts = model.window.all_counts
        variances = layout.prior_sds(layout.log_medians[None])[0] ** 2 * np.isinf(layout.odds)
        mode = np.zeros(len(variances))
        for iteration in range(40):  # damped Gauss-Newton steps, with derivatives by finite differences
            shifted = mode + 1e-6 * np.vstack([np.zeros(len(mode)), np.eye(len(mode))])
            values = self.log_expected(shifted, np.tile(layout.log_medians, (len(shifted), 1)))
            self.jacobian = (values[1:] - values[0]) / 1e-6
            expected = np.exp(values[0]) if iteration >= 20 else counts + 0.5
            self.log_counts = np.log(expected) + counts / expected - 1
            self.noise_sd = 1 / np.sqrt(expected)
            self.recentre(mode[None], layout.log_medians[None])
            covariance = (self.jacobian.T * variances) @ self.jacobian + np.diag(self.noise_sd**2)
            mode += 0.3 * (variances * (self.jacobian @ np.linalg.solve(covariance, self.response)) - mode)

    def recentre(self, coefficients: np.ndarray, log_sds: np.ndarray) -> None:
        """Make the approximation right on average at these (draws, ...) parameters."""
        intercepts = self.log_expected(coefficients, log_sds) - coefficients @ self.jacobian
        self.response = self.log_counts - intercepts.mean(axis=0)

    def log_expected(self, coefficients: np.ndarray, log_sds: np.ndarray) -> np.ndarray:
        expected = self.model.expected_counts(self.layout.parameters(coefficients, log_sds))
        return np.log(np.hstack(list(expected.values())))

    def evaluate(self, chains: Chains) -> tuple[np.ndarray, np.ndarray]:
        """Return each chain's coefficients, and the log of the exact density over the guide's."""
        slab_sds = self.layout.prior_sds(chains.log_sds)
        sds = slab_sds * chains.is_on
        response = self.response
        covariance = (self.jacobian.T * sds[:, None, :] ** 2) @ self.jacobian + np.diag(self.noise_sd**2)

        # A draw from the prior, corrected by the residual, is a draw from the normal posterior.
        for_prior, for_noise = np.split(chains.normals, [sds.shape[1]], axis=1)
        residual = response - (sds * for_prior) @ self.jacobian - self.noise_sd * for_noise
        solved = np.linalg.solve(covariance, np.stack(np.broadcast_arrays(residual, response), axis=-1))
        coefficients = sds * for_prior + sds**2 * (solved[..., 0] @ self.jacobian.T)

        log_prior = (normal_log_density(coefficients, slab_sds) * chains.is_on).sum(axis=1)
        log_likelihood = normal_log_density(response - coefficients @ self.jacobian, self.noise_sd).sum(
            axis=1
        )
        log_evidence = -0.5 * ((response * solved[..., 1]).sum(axis=1) + np.linalg.slogdet(covariance)[1])
        exact = self.model.log_density(self.layout.parameters(coefficients, chains.log_sds))
        return coefficients, exact - (log_prior + log_likelihood - log_evidence)


def move_normals(chains: Chains, layout: Layout, rng: np.random.Generator) -> Chains:
    """Propose a preconditioned Crank-Nicolson move, which leaves the normals' distribution unchanged."""
    angle = np.pi / 2 * rng.random((len(chains.normals), 1)) ** 2
    fresh = rng.standard_normal(chains.normals.shape)
    return chains._replace(normals=np.cos(angle) * chains.normals + np.sin(angle) * fresh)


def move_sds(chains: Chains, layout: Layout, rng: np.random.Generator) -> Chains:
    """Propose a random walk of about a quarter of the log SDs."""
    moves = rng.random(chains.log_sds.shape) < 0.25
    steps = layout.log_sd_scales * rng.standard_normal(moves.shape)
    return chains._replace(log_sds=chains.log_sds + moves * steps)


def switch_one(chains: Chains, layout: Layout, rng: np.random.Generator) -> Chains:
    """Propose to switch one spike-and-slab coefficient on or off."""
    is_on = chains.is_on.copy()
    is_on[np.arange(len(is_on)), rng.choice(layout.switchable, len(is_on))] ^= True
    return chains._replace(is_on=is_on)


def reverse_neighbours(chains: Chains, layout: Layout, rng: np.random.Generator) -> Chains:
    """Propose to reverse the order of a few spike-and-slab coefficients, which moves any that is on."""
    is_on = chains.is_on.copy()
    for row, first in enumerate(rng.integers(-7, len(layout.switchable), len(is_on))):
        block = layout.switchable[max(first, 0) : first + 8]
        is_on[row, block] = is_on[row, block[::-1]]
    return chains._replace(is_on=is_on)


def exact_draws(model: WindowModel, chains: int, sweeps: int, seed: int) -> Parameters:
    """Return the later two thirds of each chain's draws, with shape (chains, draws, ...)."""
    rng = np.random.default_rng(seed)
    guide = Guide(model)
    layout = guide.layout
    state = Chains(
        log_sds=np.tile(layout.log_medians, (chains, 1)),
        is_on=np.tile(np.isinf(layout.odds), (chains, 1)),
        normals=rng.standard_normal((chains, sum(guide.jacobian.shape))),
    )
    coefficients, log_weight = guide.evaluate(state)
    kept = []
    for sweep in range(sweeps):
        if sweep < sweeps // 6 and sweep % 10 == 0:  # the guide adapts in the first half of the warm-up
            guide.recentre(coefficients, state.log_sds)
            coefficients, log_weight = guide.evaluate(state)
        for propose in (move_normals, move_sds, switch_one, reverse_neighbours):
            proposal = propose(state, layout, rng)
            with np.errstate(all="ignore"):  # a wild proposal may overflow, and is then rejected
                new_coefficients, new_log_weight = guide.evaluate(proposal)
                accepted = new_log_weight - log_weight > -rng.standard_exponential(chains)
            for old, new in zip(state, proposal, strict=True):
                old[accepted] = new[accepted]
            coefficients[accepted] = new_coefficients[accepted]
            log_weight[accepted] = new_log_weight[accepted]
        if sweep >= sweeps // 3:
            kept.append((coefficients.copy(), state.log_sds.copy()))
    all_coefficients, log_sds = (np.stack(values, axis=1) for values in zip(*kept, strict=True))
    return layout.parameters(all_coefficients, log_sds)
