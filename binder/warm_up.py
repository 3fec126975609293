"""Fit every model once, to fill numba's cache of compiled functions and the other libraries' caches."""

import tempfile

import smilesnb as sm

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
paper_sampler.fit(series, seed=1).to_arviz()
with tempfile.TemporaryDirectory() as folder:
    sm.save_figure(fit, f"{folder}/figure.pdf")  # Matplotlib lists the fonts.
