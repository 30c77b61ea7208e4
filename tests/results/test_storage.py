import arviz
import numpy as np
import pytest

import bnpts
from bnpts.io import netcdf
from bnpts.results import storage


@pytest.fixture
def saved(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_a_fit_comes_back_whole(fit, saved):
    loaded = bnpts.load(saved)
    assert (loaded.model, loaded.settings, str(loaded)) == (fit.model, fit.settings, str(fit))
    assert loaded.segments().equals(fit.segments())
    assert loaded.data.to_frame().equals(fit.data.to_frame())
    assert storage.to_tree(loaded).identical(storage.to_tree(fit))


def test_a_very_large_table_of_probabilities_is_in_single_precision_and_comes_back(monkeypatch, tmp_path):
    def run():
        rows = np.random.default_rng(0).normal(np.repeat([0, 2], 50))
        model = bnpts.HMM(bnpts.emissions.Gaussian(), n_states=2)
        return bnpts.sample(model, rows, chains=1, warmup=9, draws=30, seed=0)

    expected = run().state_probabilities
    monkeypatch.setattr("bnpts.inference.mcmc.align_chains.MAX_DOUBLES", 100)
    fit = run()
    fit.save(tmp_path / "fit.nc")
    assert fit.state_probabilities.dtype == np.float32
    np.testing.assert_allclose(fit.state_probabilities, expected, atol=1e-7)
    assert bnpts.load(tmp_path / "fit.nc").segments().equals(fit.segments())


def test_arviz_opens_the_file(saved):
    opened = arviz.from_netcdf(saved)
    summary = arviz.summary(opened)
    assert {"log_density", "n_states", "alpha", "gamma", "emission_mean[0, a/b]"} <= set(summary.index)
    assert summary["mean"].notna().all()
    assert arviz.plot_trace(opened, var_names=["log_density", "n_states", "alpha", "occupancy"]) is not None


def test_to_arviz_names_its_axes(fit):
    posterior = fit.to_arviz().posterior
    assert dict(posterior["emission_mean"].sizes) == {"chain": 2, "draw": 300, "state": 3, "column": 2}
    np.testing.assert_allclose(posterior["transitions"].sum("next_state"), 1)
    assert all(np.isfinite(values).all() for values in posterior.data_vars.values())


def test_a_failed_save_leaves_the_old_file(fit, saved, monkeypatch):
    def write_half_and_fail(tree, path, **_):
        path.write_bytes(b"half")
        raise OSError("disk full")

    before = saved.read_bytes()
    monkeypatch.setattr("xarray.DataTree.to_netcdf", write_half_and_fail)
    with pytest.raises(OSError, match="disk full"):
        fit.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_a_damaged_file_is_named(saved):
    saved.write_bytes(saved.read_bytes()[:5000])
    with pytest.raises(bnpts.InputError, match="damaged"):
        bnpts.load(saved)


def test_a_later_format_is_refused(saved):
    tree = netcdf.read_tree(saved)
    tree.attrs["format_version"] = 99
    netcdf.write_tree(tree, saved)
    with pytest.raises(bnpts.InputError, match=r"format 99.*upgrade"):
        bnpts.load(saved)
