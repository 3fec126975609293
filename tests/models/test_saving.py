import pickle

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import smilesnb as sm


@pytest.fixture(scope="module")
def fit():
    series = sm.load_example("sars-2003")
    covariates = pd.DataFrame({"tests/day <b>": np.cos(np.arange(len(series)))}, series.dates)
    return sm.BayesSMILES(draws=150).fit(series.with_covariates(covariates).window("2003-03-10"), seed=7)


@pytest.fixture
def path(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_a_fit_is_restored_whole(fit, path):
    for again in (sm.load_fit(path), pickle.loads(pickle.dumps(fit))):
        assert (again.seed, again.model.settings, again.notes) == (7, fit.model.settings, fit.notes)
        for table in ("change_points", "segments", "fitted", "sigma2_scores", "change_point_count"):
            pd.testing.assert_frame_equal(getattr(again, table), getattr(fit, table), check_exact=True)
        assert again.forecast(seed=1).draws.equals(fit.forecast(seed=1).draws)
        assert again.model.fit(again.series, seed=again.seed).inclusion.equals(fit.inclusion)
        assert len(sm.plot(again)) == len(sm.plot(fit))


def test_plain_xarray_reads_it_by_date(fit, path):
    saved = xr.load_dataset(path, engine="h5netcdf")
    day = fit.change_points["date"][0]
    assert float(saved["starts"].sel(date=day).mean()) == pytest.approx(fit.inclusion[day])
    assert list(saved["change_point"].to_index()) == list(fit.change_points["date"])
    assert saved["series_new"].sel(history="2003-02-18") == 1
    assert saved["date"][0] == pd.Timestamp("2003-03-10")


@pytest.mark.parametrize("kept", [0, 0.01, 0.5, 0.99])
def test_a_truncated_file_is_refused(path, kept):
    content = path.read_bytes()
    path.write_bytes(content[: int(kept * len(content))])
    with pytest.raises(sm.DataError, match="damaged"):
        sm.load_fit(path)


def test_an_altered_draw_is_noticed(path):
    with h5py.File(path, "r+") as file:
        file["r0"][0, 0, 0] += 1
    with pytest.raises(sm.DataError, match="damaged"):
        sm.load_fit(path)


def test_a_newer_format_is_refused(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(sm.DataError, match=r"newer.*Upgrade"):
        sm.load_fit(path)


def test_wrong_paths_are_named(fit, tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"):
        sm.load_fit(tmp_path / "absent.nc")
    with pytest.raises(FileNotFoundError, match="absent"):
        fit.save(tmp_path / "absent" / "fit.nc")
    with pytest.raises(IsADirectoryError, match="file name"):
        fit.save(tmp_path)
