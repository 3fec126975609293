from . import analysis, apps, course, data, models, plots, summaries
from ._errors import DataError
from .analysis._compare import compare
from .analysis._situation import situation
from .apps.explorer import explore
from .batch._many import fit_many
from .datasets._examples import load_example
from .datasets._load_states import load_state, load_states
from .forecasting._backtest import backtest
from .forecasting._nowcast import nowcast
from .forecasting._pooled import forecast_many
from .interventions._intervention import intervention
from .interventions._what_if import what_if
from .models import load_fit
from .models.bayessmeg import BayesSMEG
from .models.bayessmiles import BayesSMILES
from .models.bayessmiles._5_simulator import simulate
from .models.csas import CSAS
from .models.csas._clusters import cluster_curves
from .models.hybridsir import HybridSIR
from .models.jointsir import JointSIR
from .models.renewal import Renewal
from .plots import plot, save_figure
from .reader import read_cases, read_events, read_regions, read_vintages
from .series._series import CaseSeries

__version__: str

__all__ = [
    "CSAS",
    "BayesSMEG",
    "BayesSMILES",
    "CaseSeries",
    "DataError",
    "HybridSIR",
    "JointSIR",
    "Renewal",
    "__version__",
    "analysis",
    "apps",
    "backtest",
    "cluster_curves",
    "compare",
    "course",
    "data",
    "explore",
    "fit_many",
    "forecast_many",
    "intervention",
    "load_example",
    "load_fit",
    "load_state",
    "load_states",
    "models",
    "nowcast",
    "plot",
    "plots",
    "read_cases",
    "read_events",
    "read_regions",
    "read_vintages",
    "save_figure",
    "simulate",
    "situation",
    "summaries",
    "what_if",
]
