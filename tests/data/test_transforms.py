"""Derived measurements and resampling, and how a fit applies them to new data."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from geographiclib.geodesic import Geodesic

import bnpts
from bnpts import emissions

pytestmark = pytest.mark.filterwarnings("error::bnpts.FitWarning")
TWO = bnpts.HMM(emissions.Gaussian(), n_states=2)
STATES = np.arange(300) // 50 % 2
DAYS = pd.date_range("2020-01-01", periods=300, name="day")
PRICES = pd.DataFrame({"close": 50 * np.exp(np.random.default_rng(0).normal(0, 0.002 + 0.05 * STATES).cumsum())}, DAYS)
BY_PANDAS = {"differences": pd.DataFrame.diff, "log": np.log, "returns": lambda frame: np.log(frame).diff()}


def em(data, model=TWO):
    return bnpts.fit_em(model, data, restarts=2, seed=0, cores=1)


def agreement(states, true_states):
    """The share of rows on which two labellings by two states agree, up to label switching."""
    return abs(np.mean(states == true_states) - 0.5) + 0.5


@pytest.mark.parametrize("transform", BY_PANDAS)
def test_changes_follow_the_time_and_stop_at_gaps_and_at_sequences(transform):
    gapped = PRICES.drop(DAYS[[5, 6]])
    table = pd.concat({"a": gapped[::-1], "b": gapped}, names=["stock"]).assign(kind="share")
    derived = bnpts.read(table, transform=transform).to_frame()
    for stock in "ab":
        np.testing.assert_allclose(derived.loc[stock, ["close"]], BY_PANDAS[transform](gapped.reindex(DAYS)))
    assert set(derived["kind"].dropna()) == {"share"}


@pytest.mark.parametrize("transform", ["log", "returns"])
def test_a_number_with_no_logarithm_is_placed(read, transform):
    with pytest.raises(bnpts.InputError, match="column 'x', line 3: -2 has no logarithm"):
        read("t,x\n3,1\n2,-2\n1,4\n", transform=transform)
    with pytest.raises(bnpts.InputError, match="column 'x', row 0: 0 has no logarithm"):
        bnpts.read(pd.DataFrame({"t": [3, 2, 1], "x": [0, 2, 4]}), transform=transform)


@pytest.mark.parametrize(("start", "size"), [((10, -5), 1e-4), ((179.5, 60), 0.5), ((0, 80), 1), ((-70, 0), 9)])
def test_a_track_on_the_sphere_agrees_with_geographiclib(start, size):
    points = start + np.random.default_rng(0).normal(0, size, (30, 2)).cumsum(axis=0)
    longitude, latitude = (points[:, 0] + 180) % 360 - 180, points[:, 1].clip(-89, 89)
    sphere = Geodesic(6371.0088, 0)
    legs = [sphere.Inverse(latitude[k], longitude[k], latitude[k + 1], longitude[k + 1]) for k in range(29)]
    clockwise = np.radians([legs[k + 1]["azi1"] - legs[k]["azi2"] for k in range(28)])
    derived = bnpts.read(pd.DataFrame({"Latitude": latitude, "Longitude": longitude}), transform="track").to_frame()
    np.testing.assert_allclose(derived["step"], [*(leg["s12"] for leg in legs), np.nan], rtol=1e-9)
    np.testing.assert_allclose(derived["angle"], [np.nan, *np.angle(np.exp(-1j * clockwise)), np.nan], atol=1e-8)


def test_a_track_on_the_plane_has_no_turn_beside_a_halt_or_across_animals():
    table = pd.DataFrame({"id": list("aaaaaabbb"), "y": [0, 0, 4, 4, 0, 0, 9, 9, 8], "x": [0, 3, 3, 3, 0, 1, 9, 8, 8]})
    derived = bnpts.read(table, sequence="id", transform="track").to_frame()
    nan, left = np.nan, np.pi / 2
    np.testing.assert_allclose(derived["step"], [3, 4, 0, 5, 1, nan, 1, 1, nan])
    np.testing.assert_allclose(derived["angle"], [nan, left, nan, nan, np.pi - np.arctan2(4, 3), nan, nan, left, nan])


def test_a_track_keeps_the_other_columns_that_are_named_and_refuses_what_is_no_latitude():
    table = pd.DataFrame({"lon": [1.0, 2, 1], "lat": [5.0, 6, 8], "depth": [3.0, 1, 2]})
    assert bnpts.read(table, transform="track").columns == ("step", "angle")
    assert bnpts.read(table, columns=list(table), transform="track").columns == ("step", "angle", "depth")
    with pytest.raises(bnpts.InputError, match="column 'lat', row 2: 120 is not a longitude or latitude"):
        bnpts.read(table.assign(lat=table["lat"] * 15), transform="track")
    with pytest.raises(bnpts.InputError, match="name just the two"):
        bnpts.read(table.set_axis(list("abc"), axis=1), transform="track")


def poses(seed=0, doubted=0.0):
    """A body of six keypoints that bends by state and stretches at random, anywhere and facing any way."""
    rng = np.random.default_rng(seed)
    along = np.linspace(-3, 2, 6) ** 3 / 8 + np.linspace(-3, 2, 6)
    bend = rng.normal(0.1 * STATES, 0.012)
    stretch = rng.normal(1, 0.04, 300)
    body = stretch[:, None] * along + 1j * bend[:, None] * along**2 + rng.normal(0, 0.005, (300, 6))
    seen = body * np.exp(2j * np.pi * rng.random((300, 1))) + rng.normal(0, 100, (300, 2)) @ [[1], [1j]]
    is_doubted = rng.random((300, 6)) < doubted
    seen[is_doubted] = 123
    fields = {"x": seen.real, "y": seen.imag, "likelihood": np.where(is_doubted, 0.05, 0.99)}
    table = pd.DataFrame({f"part{k}_{name}": values[:, k] for k in range(6) for name, values in fields.items()})
    return table, body


def test_a_pose_is_the_principal_components_of_the_procrustes_fits():
    table, body = poses()
    shapes = body - body.mean(axis=1, keepdims=True)
    mean = shapes[0]
    for _ in range(50):  # in the plane, the best turn is the argument of an inner product
        shapes = shapes * np.exp(1j * np.angle(shapes.conj() @ mean))[:, None]
        mean = shapes.mean(axis=0)
    left, sizes, _ = np.linalg.svd(np.hstack([(shapes - mean).real, (shapes - mean).imag]), full_matrices=False)
    count = np.searchsorted(np.cumsum(sizes**2) / np.sum(sizes**2), 0.9) + 1
    derived = bnpts.read(table, transform="pose").values
    np.testing.assert_allclose(np.abs(derived), np.abs(left * sizes)[:, :count], atol=1e-6)


def test_doubted_keypoints_are_masked_and_predicted_from_the_others():
    clean = bnpts.read(poses()[0], transform="pose").values[:, 0]
    table = poses(doubted=0.15)[0]
    masked = bnpts.read(table, transform="pose").values[:, 0]
    is_lost = (table.filter(like="likelihood") > 0.5).sum(axis=1) < 3
    np.testing.assert_array_equal(np.isnan(masked), is_lost)
    assert abs(np.corrcoef(clean[~is_lost], masked[~is_lost])[0, 1]) > 0.99


def test_new_poses_are_scored_on_the_fits_own_components(tmp_path):
    em(bnpts.read(poses(doubted=0.1)[0], transform="pose")).save(tmp_path / "fit.nc")
    fit = bnpts.load(tmp_path / "fit.nc")
    new = poses(seed=1, doubted=0.1)[0]
    assert np.mean(fit.predict(new) == fit.states) > 0.97
    bent = new[50:100].reset_index(drop=True)  # whose own components would be centred on the bent pose
    for form in (bent[bent.columns[::-1]], pl.from_pandas(bent), bnpts.read(bent), bnpts.read(bent, transform="pose")):
        assert set(fit.predict(form)[1:]) == {fit.states[75]}  # EM saw one start, and is sure of it
        assert fit.log_predictive(form) == pytest.approx(fit.log_predictive(bent))
    with pytest.raises(bnpts.InputError, match="cannot be worked back"):
        fit.impute(new)


def test_a_trackers_levels_of_columns_are_joined():
    table = poses()[0]
    levels = table.set_axis(pd.MultiIndex.from_tuples([("net", *name.split("_")) for name in table]), axis=1)
    fit = em(bnpts.read(levels, transform="pose"))
    assert agreement(fit.predict(levels), STATES) > 0.97


def test_a_fit_applies_its_transform_once(tmp_path):
    data = bnpts.read(PRICES, transform="returns")
    em(data).save(tmp_path / "fit.nc")
    fit = bnpts.load(tmp_path / "fit.nc")
    plain = em(BY_PANDAS["returns"](PRICES))
    assert agreement(fit.states, STATES) > 0.97 and "log returns" in str(fit)
    assert fit.plot().axes[0].get_ylabel() == "close, log returns"
    for form in (PRICES, PRICES[::-1], PRICES.to_numpy(), bnpts.read(PRICES), data, fit.data):
        assert fit.process().log_likelihood(form) == pytest.approx(plain.log_likelihood)
    simulated, states = fit.process().simulate(2000, seed=0)
    assert np.mean(fit.predict(simulated) == states) > 0.95


@pytest.mark.parametrize("transform", BY_PANDAS)
def test_an_imputed_cell_is_in_the_recorded_units(transform):
    holed = PRICES.copy()
    holed.iloc[[20, 21]] = np.nan
    filled = em(bnpts.read(PRICES, transform=transform)).impute(holed[::-1])[::-1]
    assert filled.drop(DAYS[[20, 21]]).equals(holed.dropna())
    np.testing.assert_allclose(filled.iloc[[20, 21]], PRICES.iloc[[20, 21]], rtol=0.2 if transform == "log" else 0.005)


def uneven(zone=None):
    rng = np.random.default_rng(0)
    times = pd.Timestamp("2021-03-20 05:00", tz=zone) + pd.to_timedelta(rng.exponential(4, 900).cumsum(), unit="h")
    return pd.DataFrame({"x": rng.normal(5 * (np.arange(900) // 150 % 2))}, times.round("min").rename("time"))


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
@pytest.mark.parametrize(
    ("every", "rule"), [("6h", "6h"), ("7 hours", "7h"), ("1 day", "D"), (pd.Timedelta(days=2), "2D"), ("month", "MS")]
)
def test_resampling_agrees_with_pandas(every, rule, zone):
    resampled = bnpts.read(uneven(zone), every=every).to_frame()
    expected = uneven(zone).resample(rule).mean()
    assert list(map(str, resampled.index)) == list(map(str, expected.index))
    np.testing.assert_allclose(resampled, expected)


def test_uneven_times_name_their_cure():
    with pytest.warns(bnpts.FitWarning, match="not evenly spaced.*every="):
        bnpts.read(uneven().groupby("time").first())


def test_each_new_row_gets_the_state_of_its_interval(tmp_path):
    table = uneven()
    em(bnpts.read(table, every="12h")).save(tmp_path / "fit.nc")
    fit = bnpts.load(tmp_path / "fit.nc")
    shuffled = table.sample(frac=1, random_state=0)
    by_interval = pd.Series(fit.predict(fit.data), fit.data.to_frame().index)
    np.testing.assert_array_equal(fit.predict(shuffled), by_interval[shuffled.index.floor("12h")])
    holed = table.mask(np.arange(900)[:, None] == 200)
    assert fit.impute(holed).iloc[200].item() == pytest.approx(5, abs=2)


def test_words_and_angles_are_resampled_as_such():
    table = pd.DataFrame(
        {"Time (ms)": np.arange(6) * 500, "kind": list("abbaab"), "heading": [350, 10, 30, 170, 180, 190]}
    )
    resampled = bnpts.read(table, every="1.5s").to_frame()
    assert (resampled.index.tolist(), resampled["kind"].tolist()) == ([0, 1500], ["b", "a"])
    np.testing.assert_allclose(resampled["heading"], [10, 180])


def test_a_track_is_thinned_to_the_nearest_fix_and_not_averaged():
    times = pd.to_datetime(["00:01", "00:30", "00:58", "01:20", "02:03"], format="%H:%M")
    table = pd.DataFrame({"x": [0, 50, 3, 50, 3], "y": [0, 50, 0, 50, 4]}, times)
    np.testing.assert_allclose(bnpts.read(table, every="1h", transform="track").values[:, 0], [3, 4, np.nan])


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (PRICES, {"every": "fortnightly"}, "every must be a length of time"),
        (PRICES, {"every": -1}, "every must be a length of time"),
        (PRICES, {"every": 5}, "need a step in a unit"),
        (PRICES, {"every": "1s"}, "give a longer step"),
        (PRICES, {"every": "1s", "time": False}, "it has no time"),
        (PRICES.set_axis(pd.RangeIndex(300, name="frame")), {"every": "1s"}, "unit of these times is not known"),
        (PRICES, {"transform": "diferences"}, "did you mean 'differences'"),
        (PRICES, {"transform": "pose"}, "two or more keypoints"),
        (poses(doubted=1)[0], {"transform": "pose"}, "only 0 rows show half"),
        (pd.Series(list("abab")), {"transform": "log"}, "no column holds numbers"),
    ],
)
def test_what_cannot_apply_is_refused(table, options, message):
    with pytest.raises(bnpts.InputError, match=message):
        bnpts.read(table, **options)


WALK = np.random.default_rng(0).normal(size=(200, 3))


@pytest.mark.parametrize(
    ("table", "wanted"),
    [
        (PRICES, ["returns"]),
        (poses()[0], ["pose"]),
        (pd.DataFrame(WALK[:, :2], columns=["location-long", "location-lat"]), ["track"]),
        (pd.DataFrame(WALK[:, :2].cumsum(axis=0), columns=["x", "y"]), ["track"]),
        (pd.DataFrame(WALK[:, :2], columns=["x", "y"]), []),
        (pd.DataFrame(WALK.cumsum(axis=0), columns=["x", "y", "z"]), []),
        (pd.DataFrame(WALK[:, :2], columns=["close", "level"]), []),
    ],
)
def test_a_transform_is_suggested_where_it_is_plainly_wanted(table, wanted):
    assert [note.split("try transform=")[1].strip("'") for note in bnpts.read(table).notes if "try" in note] == wanted
