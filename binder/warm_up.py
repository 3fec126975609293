"""Use every model and each of its larger options once, to fill numba's cache and the other libraries' caches.

numba compiles a function again for each new combination of argument types. So one fit of a model may not be
enough, and each kind of data that takes another path through it is here too.
"""

import tempfile

import pandas as pd

import smilesnb as sm

# Every model, and its forecast
series = sm.load_example("sars-2003")
paper_sampler = sm.BayesSMILES(sampler="paper", draws=200)
for model in (
    sm.BayesSMILES(),
    paper_sampler,
    sm.JointSIR(),
    sm.Renewal(),
    sm.BayesSMEG(),
    sm.HybridSIR(),
    sm.CSAS(),
):
    fit = model.fit(series, seed=1)
    print(fit)
    if hasattr(fit, "forecast"):
        fit.forecast(seed=1)

# Renewal with several streams, and scenarios
large = sm.simulate(r0=[1.3, 0.8], gamma=0.2, initial_infectious=500, delay_mean=9, deaths=0.05, seed=1)
fit = sm.Renewal(streams=["deaths"]).fit(large.series, seed=1)
print(fit, fit.forecast(seed=1, stream="deaths"), sm.what_if(fit, {"R falls": 0.8}, seed=1))

# Renewal with covariates
covariates = pd.DataFrame({"closed": large.reproduction < 1}, dtype=float)
print(sm.Renewal().fit(large.series.with_covariates(covariates), seed=1).effects)

# Renewal with small counts, in an outbreak that ends
small = sm.simulate(r0=[1.5, 0.3], days=80, gamma=0.2, initial_infectious=5, superspreading=0.5, seed=1)
print(sm.Renewal().fit(small.series, seed=1).probability_over)

# CSAS's clusters of regions
print(sm.cluster_curves(sm.data.simulate_curves((3, 3, 3), seed=1).regions))

# ArviZ, and Matplotlib's list of fonts
paper_sampler.fit(series, seed=1).to_arviz()
with tempfile.TemporaryDirectory() as folder:
    sm.save_figure(fit, f"{folder}/figure.pdf")
