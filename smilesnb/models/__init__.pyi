from ._fit import Fit
from ._forecast import Forecast
from ._run import Snapshot
from ._sampled_fit import SampledFit

__all__ = ["Fit", "Forecast", "SampledFit", "Snapshot"]
