"""A CaseSeries as plain arrays and JSON, for a saved fit. Changing this layout needs a migration."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from smilesnb.data._repairs import Repaired, Repairs
from smilesnb.data._series import CaseSeries


def pack_series(series: CaseSeries) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """Arrays over the whole history, and everything else as JSON values."""
    repaired = series._repaired
    arrays = {f"reported_{name}": column.to_numpy(float) for name, column in series._reported.items()}
    arrays["new"] = repaired.new
    if repaired.estimated is not None:
        arrays["estimated"] = repaired.estimated
    covariates = {} if series._covariates is None else dict(series._covariates.items())
    arrays |= {f"covariate_{i}": column.to_numpy(float) for i, column in enumerate(covariates.values())}
    facts = {
        "name": series.name,
        "population": series.population,
        "gamma": series.gamma,
        "credit": series.credit,
        "history_start": f"{series._reported.index[0]:%Y-%m-%d}",
        "first": series._first,
        "older": series._older,
        "columns": list(series._reported.columns),
        "covariates": list(covariates),
        "repairs": asdict(series._repairs),
        "assumptions": list(series._assumptions),
        "pool_set_aside": series._pool_set_aside,
        "carried_in": float(repaired.carried_in),
        "onset": repaired.onset,
        "flags": [
            [f"{start:%Y-%m-%d}", f"{end:%Y-%m-%d}", kind, note]
            for start, end, kind, note in repaired.flags.itertuples(index=False)
        ],
    }
    return arrays, facts


def unpack_series(arrays: dict[str, np.ndarray], facts: dict[str, Any]) -> CaseSeries:
    """Undo `pack_series`."""
    dates = pd.date_range(facts["history_start"], periods=len(arrays["new"]), name="date")
    covariates = {name: arrays[f"covariate_{i}"] for i, name in enumerate(facts["covariates"])}
    flags = [(pd.Timestamp(start), pd.Timestamp(end), *words) for start, end, *words in facts["flags"]]
    return CaseSeries(
        pd.DataFrame({name: arrays[f"reported_{name}"] for name in facts["columns"]}, index=dates),
        name=facts["name"],
        population=facts["population"],
        gamma=facts["gamma"],
        credit=facts["credit"],
        _covariates=pd.DataFrame(covariates, index=dates) if covariates else None,
        _first=facts["first"],
        _older=facts["older"],
        _repairs=Repairs(**facts["repairs"]),
        _assumptions=tuple(facts["assumptions"]),
        _pool_set_aside=facts["pool_set_aside"],
        _stored=Repaired(
            arrays["new"],
            facts["carried_in"],
            pd.DataFrame(flags, columns=["start", "end", "kind", "note"]),
            arrays.get("estimated"),
            facts["onset"],
        ),
    )
