"""One student's outbreak: it grows, R falls abruptly below 1, and cases are reported late."""

import hashlib
import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from smilesnb.models.bayessmiles._5_simulator import simulate
from smilesnb.series._diseases import timing_of_removals

FORECAST_DAYS = 14

# Every file covers the same dates, so that they give no hint of the change.
_FIRST_DAY = "2025-01-06"
_REPORTED_DAYS = 100
_POPULATION = 10**9  # so large that immunity plays no part, and R is constant on each side of the change
_DELAY_SD = 4


class Answers(NamedTuple):
    """An answer to each of the assignment's numerical questions, in their order."""

    change_date: pd.Timestamp
    r_before: float
    r_after: float
    halving_days: float
    future_cases: float


class Outbreak(NamedTuple):
    """What a student is given, and the truth, which only the teacher gets."""

    cases: pd.Series  # new cases by date of report
    intervals: dict[str, float]  # the generation interval and the delay, as Renewal's settings
    truth: Answers


def simulate_outbreak(identity: str, course_seed: int) -> Outbreak:
    """Return the outbreak of the student with this ``identity``. It depends on nothing but the arguments."""
    digest = hashlib.sha256(f"{course_seed}\n{identity}".encode()).digest()
    rng = np.random.default_rng(int.from_bytes(digest))
    generation_mean = int(rng.integers(5, 8, endpoint=True))
    delay_mean = int(rng.integers(8, 12, endpoint=True))
    change_day = int(rng.integers(32, 62, endpoint=True))
    r_before = round(rng.uniform(1.2, 1.7), 2)
    r_after = round(rng.uniform(0.5, 0.85), 2)
    peak_infections = rng.uniform(8_000, 24_000)  # a day

    # In the simulator's SIR model, the number infectious is multiplied by 1 + γ(R - 1) each day.
    gamma = 1 / generation_mean
    growth_before = 1 + gamma * (r_before - 1)
    growth_after = 1 + gamma * (r_after - 1)
    peak_infectious = peak_infections / (gamma * r_before)
    simulation = simulate(
        r0=[r_before, r_after],
        change_days=[change_day],
        start=_FIRST_DAY,
        days=_REPORTED_DAYS + FORECAST_DAYS,
        gamma=gamma,
        population=_POPULATION,
        initial_infectious=max(round(peak_infectious / growth_before**change_day), 100),
        dispersion=1_000,
        delay_mean=delay_mean,
        delay_sd=_DELAY_SD,
        reporting_noise=0.02,
        seed=int(rng.integers(2**63)),
    )

    cases = simulation.series.new.astype(int).rename("new_cases")
    intervals = {
        "generation_mean": generation_mean,
        "generation_sd": round(timing_of_removals(gamma).generation_sd, 1),
        "delay_mean": delay_mean,
        "delay_sd": _DELAY_SD,
    }
    truth = Answers(
        change_date=simulation.change_points[0],
        r_before=r_before,
        r_after=r_after,
        halving_days=math.log(0.5) / math.log(growth_after),
        future_cases=int(cases.iloc[_REPORTED_DAYS:].sum()),
    )
    return Outbreak(cases.iloc[:_REPORTED_DAYS], intervals, truth)
