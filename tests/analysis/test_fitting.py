"""The data come from closed forms, and the standard errors from SciPy's fit of those same forms."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import curve_fit

import orelink as ol
from orelink.blocks.signals import TransportDelay
from support import Bin

T = np.cumsum(np.random.default_rng(0).uniform(0.2, 0.8, 120))
NOISE = np.random.default_rng(1).normal(0, 0.02, len(T))


def step_response(t, gain, lag, delay=0.0):
    return gain * (1 - np.exp(-np.maximum(t - T[10] - delay, 0) / lag))


def plant(delay=None):
    bd = ol.Diagram()
    driven = bd.add(bd.GAIN(1, name="gain"), bd.CONSTANT(0, name="u"))
    driven = driven if delay is None else bd.add(TransportDelay(delay=delay, name="pipe"), driven)
    bd.add(bd.LTI_SISO(1, [3, 1], name="lag"), driven)
    return bd


def step_test(*truth):
    return pd.DataFrame({"U": 1.0 * (T[10] <= T), "T1": step_response(T, *truth) + NOISE}, index=T)


@pytest.mark.parametrize(("delay", "derivatives"), [(None, "exact"), (0, "differences"), (9, "differences")])
def test_values_errors_and_correlations_are_those_of_least_squares(delay, derivatives):
    truth = [2.5, 8.0] + [4.3] * (delay is not None)
    table, free = step_test(*truth), ["gain.K", "lag.den[0]", "pipe.delay"][: len(truth)]
    table.iloc[[20, 50], 1] = np.nan
    present = table["T1"].dropna()

    fit = ol.fit(plant(delay), table, free, {"lag": "t1"})

    values, covariance = curve_fit(step_response, present.index.to_numpy(), present.to_numpy(), truth)
    errors = np.sqrt(np.diag(covariance))
    assert list(fit.values.values()) == pytest.approx(values, rel=1e-5)
    assert list(fit.stderr.values()) == pytest.approx(errors, rel=1e-3)
    np.testing.assert_allclose(fit.correlation, covariance / np.outer(errors, errors), atol=1e-3)
    assert fit.fit_percent["lag"] == pytest.approx(100 * (1 - np.std(NOISE) / np.std(present)), abs=0.1)
    assert (fit.derivatives, fit.converged) == (derivatives, True)


def test_parameters_that_the_data_cannot_tell_apart_are_named():
    bd = plant()
    bd.add(bd.GAIN(1, name="elsewhere"), 1.0)

    with pytest.warns(ol.OrelinkWarning) as caught:
        fit = ol.fit(bd, step_test(2.5, 8), ["gain.K", "lag.num", "lag.den[0]", "elsewhere.K"], {"lag": "T1"})

    assert fit.inseparable == [["gain.K", "lag.num"], ["elsewhere.K"]]
    assert "cannot tell gain.K and lag.num apart" in str(caught[0].message)
    assert fit.values["gain.K"] * fit.values["lag.num"] == pytest.approx(2.5, abs=0.01)
    assert fit.stderr["gain.K"] == np.inf > fit.stderr["lag.den[0]"]


def test_a_bound_holds_and_is_reported():
    with pytest.warns(ol.OrelinkWarning, match=r"gain\.K ended on a bound"):
        fit = ol.fit(plant(), step_test(2.5, 3), ["gain.K"], {"lag": "T1"}, bounds={"gain.K": (None, 2)})

    assert fit.values["gain.K"] == pytest.approx(2)


def test_several_experiments_share_parameters_and_have_their_own_initial_states():
    bd = ol.Diagram()
    bd.add(Bin(name="bin"), bd.CONSTANT(0.0, name="feed"))
    tables = [
        pd.DataFrame({"feed": feed, "out": feed + (start / 7 - feed) * np.exp(-T / 7)}, index=T)
        for feed, start in [(1, 30), (4, 2)]
    ]

    fit = ol.fit(bd, tables, ["bin.residence_time", "bin.mass"], {"bin": "out"})
    figure = fit.plot()
    plt.close(figure)

    assert fit.values == pytest.approx({"bin.residence_time": 7, "bin.mass#1": 30, "bin.mass#2": 2}, rel=1e-5)
    assert fit.parameters == pytest.approx({"bin.residence_time": 7})
    assert [len(axes.lines) for axes in figure.axes] == [2, 2]


@pytest.mark.parametrize("at_rest", [False, True])
def test_exact_derivatives_follow_the_starting_state(at_rest):
    bd = ol.Diagram(at_rest=at_rest)
    bd.add(Bin(name="bin"), bd.STEP(5, 1.0, 2.0))

    def mass(t, lag, start=None):
        return (
            lag
            + (0 if start is None else start - lag) * np.exp(-t / lag)
            + lag * (1 - np.exp(-np.maximum(t - 5, 0) / lag))
        )

    truth = [7.0] if at_rest else [7.0, 20.0]
    data = mass(T, *truth) + NOISE
    fit = ol.fit(
        bd,
        pd.DataFrame({"m": data}, index=T),
        ["bin.residence_time", "bin.initial_mass"][: len(truth)],
        {"bin.mass": "m"},
    )

    assert list(fit.stderr.values()) == pytest.approx(np.sqrt(np.diag(curve_fit(mass, T, data, truth)[1])), rel=1e-4)
    assert fit.derivatives == "exact"


def test_the_time_of_a_jump_is_fitted_by_differences():
    bd = ol.Diagram()
    bd.add(bd.LTI_SISO(1, [3, 1], name="lag"), bd.STEP(T=3, name="step"))

    fit = ol.fit(bd, step_test(1, 3), ["step.T"], {"lag": "T1"})

    assert abs(fit.values["step.T"] - T[10]) < 3 * fit.stderr["step.T"] < 0.2


@pytest.mark.parametrize(
    ("free", "match", "options", "message"),
    [
        (["gain.k"], {"lag": "T1"}, {}, r"no parameter 'gain\.k'.*gain\.K"),
        (["gain.K"], {"lag": "T2"}, {}, "no column 'T2'.*T1"),
        (["gain.K"], {"lagg": "T1"}, {}, "no signal 'lagg'"),
        (["lag.den[5]"], {"lag": "T1"}, {}, "no element"),
        (["gain.K"], {"lag": "T1"}, {"bounds": {"gain.K": (2, 3)}}, "starts at 1"),
        (["gain.K"], {"lag": "T1"}, {"bounds": {"lag.num": (0, 3)}}, "not free"),
    ],
)
def test_a_fit_that_makes_no_sense_is_refused(free, match, options, message):
    with pytest.raises(ol.OrelinkError, match=message):
        ol.fit(plant(), step_test(2, 3), free, match, **options)


class Bounded(ol.Block):
    """y = (a, a + b, 100 (a + b)), for a below 1."""

    y = ol.Output(size=3)
    a = ol.Parameter(0.5)
    b = ol.Parameter(5.0)

    def validate(self):
        if self.a >= 1:
            raise ol.ParameterError("a must be below 1.")

    def outputs(self, t, x, u, p):
        return {"y": np.stack([p.a, p.a + p.b, 100 * (p.a + p.b)])}


def test_a_fit_at_rest_is_weighted_least_squares_and_says_when_it_is_stuck():
    bd = ol.Diagram()
    bd.add(Bounded(name="plant"))

    fit = ol.fit_at_rest(bd, {"plant": [0.2, 3.0, 400.0]}, ["plant.a", "plant.b"], noise={"plant": [1, 1, 100]})

    assert list(fit.values.values()) == pytest.approx([0.2, 3.3])
    with pytest.warns(ol.OrelinkWarning, match="did not converge"):
        ol.fit_at_rest(bd, {"plant": [2.0, 3.0, 300.0]}, ["plant.a", "plant.b"], noise={"plant": [1, 1, 100]})
