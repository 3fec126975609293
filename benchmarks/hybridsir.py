"""Print the figures in docs/hybridsir.md.

python benchmarks/hybridsir.py [scenarios] [states] [forecasts]
"""

import sys
import time

import numpy as np
import pandas as pd

import smilesnb as sm
from smilesnb.models.hybridsir._simulator import simulate_hybrid

REPLICATES = 100
MODELS = {
    "A": sm.HybridSIR(),
    "B": sm.HybridSIR(under_reporting="exponential"),
    "C": sm.HybridSIR(
        under_reporting="quadratic", reporting_days=220, reporting_grid=[0.1, 0.25, 0.5, 0.75, 1.0]
    ),
}
REMOVED_PER_DEATH = {"New York": 6.5, "Oregon": 11, "Florida": 11, "California": 11, "Texas": 11}
WEIGHTINGS = {"2.1": "equal", "2.2": "distance", "2.3": "similarity", "2.4": "similarity_all"}


def scenarios():
    """Table I. A true segment's estimate is that of the fitted segment at its middle."""
    for name, model in MODELS.items():
        rows = []
        covered = []
        errors = []
        for seed in range(REPLICATES):
            truth = simulate_hybrid(name, seed=seed)
            fit = model.fit(truth.series, neighbours=truth.neighbours, seed=seed)
            first = truth.series.dates[0]
            found = fit.change_points["date"]
            days = (found - first).dt.days.to_numpy()
            edges = np.r_[0, (truth.change_points - first).days, len(truth.series)]
            row = {"exactly the true dates": list(found) == list(truth.change_points)}
            for j, (before, at, after) in enumerate(zip(edges, edges[1:], edges[2:], strict=False), 1):
                row[f"selected {j}"] = any((days >= at - (at - before) / 5) & (days <= at + (after - at) / 5))
            middles = fit.segments.iloc[np.searchsorted(days, (edges[1:] + edges[:-1]) // 2, "right")]
            for rate in ("beta", "gamma"):
                row |= {f"{rate} {j}": value for j, value in enumerate(middles[rate], 1)}
                error = np.abs(middles[rate].to_numpy() - truth.segments[rate])
                covered += list(error < 1.96 * middles[f"{rate}_se"].to_numpy())
            if truth.neighbours:
                effect = fit.spatial_effect
                row |= {"alpha": effect["alpha"], "alpha covered": effect["lower"] < 1 < effect["upper"]}
            if truth.a:
                grid = fit.under_reporting.set_index("a")
                row |= {"a": grid["chosen"].idxmax(), "a by MRPE": grid["mrpe"].idxmin()}
                row["a by MRPE is true"] = row["a by MRPE"] == truth.a
            rows.append(row)
            errors.append(fit.prediction_errors(truth.extended, truth.neighbours))
        print(f"\nScenario {name}: rates within 1.96 standard errors of the truth {np.mean(covered):.2f}")
        print(pd.DataFrame(rows).astype(float).agg(["mean", "std"]).T.round(5))
        print((sum(errors) / REPLICATES).round(6))
    for name, grid in {"B": np.arange(0.015, 0.1, 0.01), "C": np.arange(0.15, 1, 0.1)}.items():
        model = sm.HybridSIR(**MODELS[name].settings | {"reporting_grid": grid.tolist()})
        rows = []
        for seed in range(REPLICATES // 5):
            truth = simulate_hybrid(name, seed=seed)
            fit = model.fit(truth.series, neighbours=truth.neighbours, seed=seed)
            row = {"beta 1": fit.segments["beta"][0], "change points": len(fit.change_points)}
            rows.append(row | {"selected": truth.change_points.isin(fit.change_points["date"]).mean()})
        print(
            f"\nScenario {name}, on a grid that misses the true a\n{pd.DataFrame(rows).agg(['mean', 'std'])}"
        )


def states():
    """Tables III to V."""
    regions = sm.load_states(start="2020-03-01", end="2021-04-13")
    errors = {}
    for state, ratio in REMOVED_PER_DEATH.items():
        train = regions[state].window(end="2021-03-31")
        rows = {}
        for number, weighting in WEIGHTINGS.items():
            model = sm.HybridSIR(
                removed_per_death=ratio,
                under_reporting="quadratic",
                reporting_days=274,
                noise="constant",
                weighting=weighting,
            )
            began = time.process_time()
            fit = model.fit(train, neighbours=regions, seed=1)
            seconds = time.process_time() - began
            table = fit.prediction_errors(regions[state], regions)
            rows[f"Model {number}"] = table.loc["Model 2"]
            if weighting == "similarity":
                rows |= {name: table.loc[name] for name in ("Model 1", "Model 3", "Repeat")}
                print(f"\n{state}: {seconds:.2f} s, a = {fit.under_reporting.query('chosen')['a'].item()}")
                print(*fit.change_points["date"].dt.strftime("%b %d"), sep=", ")
                print(*fit.neighbours["region"], sep=", ")
                print(fit.spatial_effect.round(4).to_dict())
                others = (model.fit(train, neighbours=regions, seed=seed) for seed in (2, 3))
                print(
                    "Other seeds agree:", [other.change_points.equals(fit.change_points) for other in others]
                )
        chosen = model.copy(weighting="auto").fit(train, neighbours=regions, seed=1).weighting
        best = min(WEIGHTINGS, key=lambda number: rows[f"Model {number}"]["combined"])
        print(f"weighting='auto' chooses {chosen}, and the best on the test days is {WEIGHTINGS[best]}")
        errors[state] = pd.DataFrame(rows).T.sort_index()
    for column in ("infected", "infected_sd", "removed", "removed_sd", "combined"):
        print(f"\nMRPE x 10,000, {column}")
        print((pd.DataFrame({state: table[column] for state, table in errors.items()}) * 1e4).round(1))


def forecasts():
    """The coverage of forecasts with the default settings, on every state."""
    covered = []
    for series in sm.load_states(end="2021-12-31").values():
        for end in pd.date_range("2020-07-19", periods=5, freq="91D"):
            forecast = (
                sm.HybridSIR().fit(series.window(end - pd.Timedelta(days=119), end), seed=1).forecast(seed=1)
            )
            lower, upper = forecast.draws.sum().quantile([0.025, 0.975])
            covered.append(lower <= series.daily[forecast.draws.index].sum() <= upper)
    print(f"95% coverage of the next week's total: {np.mean(covered):.0%} of {len(covered)} forecasts")


if __name__ == "__main__":
    parts = {"scenarios": scenarios, "states": states, "forecasts": forecasts}
    for part in sys.argv[1:] or parts:
        parts[part]()
