"""Every name, argument, default, column, flag and route of a release is still there.

``api.txt`` lists them. At a release, add the new ones with ``python -m tests.released.test_released_api``.
Never take a line out.
"""

import contextlib
import inspect
import io
import re
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest.mock import patch

import pandas as pd

import smilesnb as sm
from smilesnb.cli import main
from tests.reporting import seasons, snapshots

PINNED = Path(__file__).with_name("api.txt")
MODELS = [
    sm.BayesSMILES(draws=20),
    sm.JointSIR(draws=20),
    sm.BayesSMEG(draws=20),
    sm.HybridSIR(),
    sm.CSAS(),
    sm.Renewal(draws=20),
]
# docs/api.md says that these are internal, although they have no underscore.
INTERNAL = {
    "history",
    "report_doubt",
    "file",
    "start",
    "fit_class",
    "arrays",
    "facts",
    "transmission",
    "with_generation",
    "param",
}
BY_REGION = {"cluster_curves().curves", "event_study().paths"}  # These tables have a column for each region.


def arguments(name, function):
    """The place of a positional argument is part of the promise, and so is a default."""
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        if argument.name.startswith("_") or argument.kind is argument.VAR_KEYWORD:
            continue
        yield f"{name}({argument.name})"
        if argument.kind is not argument.KEYWORD_ONLY:
            yield f"{name}({argument.name} at {place})"
        if argument.default is not argument.empty and "<" not in repr(argument.default):
            yield f"{name}({argument.name}={argument.default!r})"


def columns(name, table):
    if isinstance(table, pd.DataFrame) and table.columns.name is None:
        yield from (f"{name}[{column!r}]" for column in table if isinstance(column, str))


def attributes(name, result):
    for attribute in dir(result):
        inherited = hasattr(dict, attribute) or hasattr(list, attribute)
        if not (attribute.startswith("_") or inherited or attribute in INTERNAL) and hasattr(
            result, attribute
        ):
            value = getattr(result, attribute)
            yield f"{name}.{attribute}"
            if f"{name}.{attribute}" not in BY_REGION:
                yield from columns(f"{name}.{attribute}", value)
            if inspect.ismethod(value):
                yield from arguments(f"{name}.{attribute}", value)


def results(folder):
    series, here = sm.load_example("sars-2003"), {"executor": ThreadPoolExecutor(1), "progress": False}
    fits = {f"{type(model).__name__}.fit()": model.fit(series, seed=1) for model in MODELS}
    joint, regions = fits["JointSIR.fit()"], {"one": series, "other": series.window("2003-03-01")}
    curves, many = sm.data.simulate_curves(seed=1), sm.fit_many(MODELS[0], regions, **here)
    return fits | {
        **{type(model).__name__: model for model in MODELS},
        "series": series,
        "snapshot": next(MODELS[0].sample(series, seed=1)),
        "forecast": joint.forecast(seed=1),
        "check": joint.check(),
        "Renewal.fit().check()": fits["Renewal.fit()"].check(),
        "simulate()": sm.simulate(seed=1),
        "simulate_growth()": sm.data.simulate_growth(seed=1),
        "simulate_hybrid()": sm.data.simulate_hybrid(seed=1),
        "simulate_curves()": curves,
        "cluster_curves()": sm.cluster_curves(curves.regions),
        "fit_many()": many,
        "fit_many(folder)": sm.fit_many(MODELS[3], regions, folder=folder, **here),
        "atlas()": sm.analysis.atlas(many),
        "backtest()": sm.backtest(MODELS[1], series, ["2003-04-20"], **here),
        "compare()": sm.compare(series, MODELS[2:4], seed=1),
        "intervention()": sm.intervention(joint, "", "2003-03-26", scenarios={"less": 0.8}, seed=1),
        "long_range()": sm.analysis.long_range(series, "2003-04-20", 20, model=MODELS[2], seed=1),
        "sensitivity()": sm.analysis.sensitivity(MODELS[0], series, "omega", [0.1], seed=1),
        "simulation_study()": sm.analysis.simulation_study(["HybridSIR"], [1], 1, **here),
    }


def results_of_many_regions():
    here = {"executor": ThreadPoolExecutor(1), "progress": False}
    vintages = sm.read_vintages(snapshots(seasons(30)))
    epidemics = {name: sm.simulate(seed=seed).series for seed, name in enumerate("ABCDE")}
    fits = sm.fit_many(sm.Renewal(generation_mean=5, generation_sd=2, draws=20), epidemics, **here)
    day = epidemics["A"].dates[60]
    effect = sm.intervention(fits["A"], "Masks", day, controls=fits, seed=1, progress=False)
    return {
        "read_vintages()": vintages,
        "nowcast()": sm.nowcast(vintages.series("Ohio"), seed=1),
        "forecast_many()": sm.forecast_many(vintages.regions(), seed=1, **here),
        "intervention(controls)": effect,
        "interventions()": sm.analysis.interventions(fits["A"], {"Masks": day}, seed=1, progress=False),
        "event_study()": sm.analysis.event_study(fits, "Masks", {"A": day, "B": day}, seed=1),
    }


def tables(made):
    yield "forecast_many().to_hubverse()", made["forecast_many()"].to_hubverse()
    yield "forecast_many().to_hubverse(hub)", made["forecast_many()"].to_hubverse(hub="flusight")
    yield "intervention(controls).sensitivity()", made["intervention(controls)"].sensitivity()
    yield "method_guide()", sm.analysis.method_guide()
    yield "paper_events()", sm.analysis.paper_events()
    yield "forecast.to_hubverse()", made["forecast"].to_hubverse()
    yield "backtest().to_hubverse()", made["backtest()"].to_hubverse()
    yield "backtest().summary()", made["backtest()"].summary()
    yield "fit.estimate()", made["JointSIR.fit()"].estimate()
    for name in ("BayesSMILES.fit()", "JointSIR.fit()", "BayesSMEG.fit()", "Renewal.fit()"):
        for group in ("posterior", "sample_stats", "observed_data"):
            variables = list(made[name].to_arviz()[group].data_vars)
            yield f"{name}.to_arviz().{group}", pd.DataFrame(columns=variables)


def command_line():
    fits = [["fit", "--model", type(model).__name__] for model in MODELS]
    for command in ([], ["lab"], ["app"], ["download"], ["submission"], *fits):
        with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.suppress(SystemExit):
            main([*command, "--help"])
        for flag in re.findall(r"(?:^  |, )(--[\w-]+)", printed.getvalue(), re.MULTILINE):
            yield " ".join(["smilesnb", *command, flag])
    with patch("panel.serve") as serve:
        main(["app", "--no-browser"])
    yield from (f"smilesnb app {route}" for route in serve.call_args.args[0])


def surface():
    for module in (sm, sm.data, sm.models, sm.summaries, sm.analysis, sm.plots, sm.apps, sm.course):
        for name in module.__all__:
            value, name = getattr(module, name), f"{module.__name__}.{name}"
            yield name
            if callable(value) and value is not sm.DataError:
                yield from arguments(name, value)
    for model in MODELS:
        yield from (
            f"{type(model).__name__}({name}={value!r})" for name, value in type(model)().settings.items()
        )
    for opener in (sm.explore, *(getattr(sm.apps, name) for name in sm.apps.__all__)):
        app = opener.__globals__[opener.__annotations__["return"]]
        yield from (f"{opener.__name__}().{name}" for name in vars(app) if not name.startswith("_"))
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        made = results(folder) | results_of_many_regions()
        for name, result in made.items():
            yield from attributes(name, result)
        for name, table in tables(made):
            yield from columns(name, table)
    yield from command_line()


def test_all_that_was_released_is_still_there():
    pinned = set(PINNED.read_text("utf-8").splitlines())
    assert len(pinned) > 1_000
    assert sorted(pinned - set(surface())) == []


if __name__ == "__main__":
    with PINNED.open("a+", encoding="utf-8") as file:
        file.seek(0)
        known = set(file.read().splitlines())
        file.writelines(f"{line}\n" for line in sorted(set(surface()) - known))
