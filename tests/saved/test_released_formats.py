"""Fits saved by released versions still open whole. Add files for a new format, and never replace these.

Each ``MODEL.nc`` is a short fit: to the SARS example in format 1, and in format 2 to a simulation with
leading zeros, imported cases, a lost week, incomplete days and slow recoveries.
``MODEL.json`` has the tables that it gave when saved. ``MODEL-recoveries.nc`` rests on leading zeros and
recoveries that a fit made today would treat otherwise.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import smilesnb as sm
from smilesnb.core._storage import FORMAT_VERSION
from smilesnb.models import MODEL_NAMES

HERE = Path(__file__).parent
FILES = sorted(HERE.glob("format-*/*.nc"))


def test_every_model_has_a_file_in_the_current_format():
    assert {path.stem for path in HERE.glob(f"format-{FORMAT_VERSION}/*.nc")} == set(MODEL_NAMES)


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_released_fit_opens_whole(path):
    fit = sm.load_fit(path)
    expected = json.loads(path.with_suffix(".json").read_text())
    assert (type(fit.model).__name__, fit.seed) == (path.stem.split("-")[0], 1)
    for table, columns in expected.items():
        for name, values in columns.items():
            found = getattr(fit, table)[name]
            if found.dtype.kind == "M":
                assert list(found.dt.strftime("%Y-%m-%d")) == values
            else:
                np.testing.assert_allclose(found, np.array(values, dtype=float), rtol=1e-4, atol=1e-6)
    assert len(sm.plot(fit)) > 1
    if hasattr(fit, "forecast"):
        assert np.isfinite(fit.forecast(seed=1).draws).all(axis=None)
