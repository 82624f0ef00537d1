import numpy as np
import pytest

import abmepi
from abmepi import AbmepiWarning, InputError, sweep
from tests.individuals import gamma
from tests.support import model, sir


def test_a_grid_by_the_ode():
    result = sweep(sir(end=200), {"beta": [1, 2], "gamma": [0.25, 0.5, 0.75]})
    frame = result.to_frame().set_index(["beta", "gamma"])
    assert list(frame) == ["peak(I)", "peak_time(I)", "total(infection)"]
    assert frame.loc[(1, 0.5), "total(infection)"] == pytest.approx(800.2039677 - 10)
    ill = abmepi.solve(sir(beta=2, gamma=0.25, end=200)).series("I")
    assert frame.loc[(2, 0.25)].tolist()[:2] == [ill.max(), ill.argmax()]
    assert result.plot().axes[0].collections[0].get_array()[0, 1] == ill.max()


@pytest.mark.parametrize("engine", ["agents", "counts"])
def test_settings_share_their_random_streams(engine):
    options = {"runs": 50, "seed": 3, "engine": engine}
    result = sweep(sir(), {"beta": [0.9, 1.1]}, outcomes=["final(R)"], **options)
    for beta, values in zip([0.9, 1.1], result.values, strict=True):
        assert np.array_equal(values[:, 0], abmepi.simulate(sir(beta=beta), **options).series("R")[:, -1])
    assert result.to_frame()["final(R) sd"].tolist() == pytest.approx(result.values[..., 0].std(axis=1, ddof=1))
    assert result.plot().axes[0].lines[0].get_ydata() == pytest.approx(result.values[..., 0].mean(axis=1))


def test_one_place():
    result = sweep(abmepi.load("congo-hiv"), {"alpha": [0, 1e-4]}, outcomes=["final(I)"], place="Kinshasa")
    assert result.values.ravel() == pytest.approx([39_580.562, 19_295.533])


def test_sobol_indices_of_a_product():
    """For ab with a and b uniform on (0, 1), each explains 3/7 of the variance alone and 4/7 in all."""
    scenario = model({"X": 0, "Y": 5}, {"arrival": ("-> X", "a * b")}, parameters={"a": 1, "b": 1, "c": 1})
    with pytest.warns(AbmepiWarning, match=r"final\(Y\) does not vary"):
        result = sweep(scenario, dict.fromkeys("abc", (0, 1)), outcomes=["final(X)", "final(Y)"], sobol=256, seed=1)
    indices = result.indices[:3]
    assert indices["first_order"].tolist() == pytest.approx([3 / 7, 3 / 7, 0], abs=0.03)
    assert indices["total_order"].tolist() == pytest.approx([4 / 7, 4 / 7, 0], abs=0.03)
    assert [bar.get_width() for bar in result.plot().axes[0].patches[:3]] == indices["first_order"].tolist()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"vary": {"bta": [1]}}, 'Did you mean "beta"'),
        ({"vary": {"beta": [1, np.nan]}}, "finite"),
        ({"vary": {"gamma": [1, -1]}}, "with gamma = -1: .*negative"),
        ({"vary": {}}, "at least one"),
        ({"outcomes": ["peek(I)"]}, 'Did you mean "peak"'),
        ({"outcomes": ["total(I)"]}, "not a transition"),
        ({"place": "Paris"}, "not a place"),
        ({"sobol": 100}, "power of two"),
        ({"sobol": 8, "vary": {"beta": [2, 1]}}, "a low and a higher"),
        ({"vary": dict.fromkeys(["beta", "gamma"], range(2000))}, "limit"),
    ],
)
def test_refusal(arguments, words):
    with pytest.raises(InputError, match=words):
        sweep(sir(), **{"vary": {"beta": [1, 2]}, **arguments})


def test_the_usual_peak_is_of_all_who_are_infectious():
    flows = {"infection": ("S -> P", "b * S * (P + I) / N"), "onset": ("P -> I", "P"), "recovery": ("I -> R", "I")}
    scenario = model({"S": 990, "P": 10, "I": 0, "R": 0}, flows, 30, 1, parameters={"b": 1})
    solved = abmepi.solve(scenario)
    assert (
        sweep(scenario, {"b": [1, 2]}).to_frame()["peak(P + I)"][0] == (solved.series("P") + solved.series("I")).max()
    )


def test_sweeping_a_shape_by_the_ode_warns():
    with pytest.warns(AbmepiWarning, match='"k" changes the shape'):
        sweep(sir().replace(parameters={"beta": 1, "gamma": 1, "k": 1}, traits={"x": gamma(1, "k")}), {"k": [1, 2]})


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("gammas", [[-1, 1, 2], [1, -1, 2], [1, 2, -1], [1, -1, -2]])
def test_an_error_in_the_runs_names_its_own_setting(gammas, workers):
    with pytest.raises(InputError, match=r"^with gamma = -1: .*negative"):
        sweep(sir(), {"gamma": gammas}, outcomes=["final(R)"], runs=8, seed=1, engine="counts", workers=workers)


def test_an_error_names_its_setting_whatever_the_scenario_is_called():
    scenario = abmepi.Scenario(source="workers", **sir().to_dict())
    with pytest.raises(InputError, match=r"^with gamma = -1: workers: .*negative"):
        sweep(scenario, {"gamma": [1, -1]}, outcomes=["final(R)"], runs=2, seed=1, engine="counts")


@pytest.mark.parametrize("runs_done", [4, 8])
def test_an_error_between_settings_names_none(runs_done):
    def progress(done):
        if done >= runs_done:
            raise InputError("stopped")

    with pytest.raises(InputError, match=r"^stopped$"):
        sweep(sir(), {"gamma": [1, 2]}, runs=4, seed=1, engine="counts", progress=progress)


def test_an_error_in_the_options_names_no_setting():
    with pytest.raises(InputError, match=r"^workers: "):
        sweep(sir(), {"gamma": [1, 2]}, runs=4, engine="counts", workers=0)
