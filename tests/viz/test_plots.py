import numpy as np
import pytest
from matplotlib import dates

import abmepi
from abmepi import simulate, solve, viz
from deterministic import Convergence
from tests.support import sir


def test_a_time_series_has_a_panel_for_each_place_and_dates_if_there_is_a_start():
    solution = solve(abmepi.load("congo-hiv"))
    figure = solution.plot()
    assert [axes.get_title("left") for axes in figure.axes] == list(solution.places)
    line = figure.axes[2].lines[1]
    assert np.array_equal(line.get_ydata(), solution.series("I", "Kinshasa"))
    assert dates.num2date(line.get_xdata()[1]).date().isoformat() == "1950-01-11"


def test_few_runs_are_drawn_singly_and_many_as_their_mean():
    few, many = (simulate(sir(), runs=runs, seed=1) for runs in (3, 40))
    assert len(viz.plot_time_series(few, columns=["I"]).axes[0].lines) == 3
    mean, ode = viz.plot_time_series(solve(sir()), many, columns=["infection"]).axes[0].lines
    assert np.array_equal(mean.get_ydata(), many.series("infection").mean(axis=0))
    assert np.array_equal(ode.get_ydata(), solve(sir()).series("infection"))


def test_many_places_are_summed():
    solution = solve(sir().replace(places={str(n): {"initial": {"S": 10}} for n in range(7)}))
    (axes,) = solution.plot().axes
    assert (axes.get_title("left"), axes.lines[0].get_ydata()[0]) == ("All 7 places", 70)


def test_a_phase_plane_has_the_runs_over_the_ode():
    solution, ensemble = solve(sir()), simulate(sir(), runs=5, seed=1)
    ode, first, _ = viz.plot_phase_plane(solution, ensemble, x="S", y="I", runs=2).axes[0].lines
    assert np.array_equal(ode.get_xydata(), solution.counts[:, 0, :2])
    assert np.array_equal(first.get_xydata(), ensemble.counts[0, :, 0, :2])
    assert first.get_zorder() > ode.get_zorder()


def test_a_cobweb_goes_from_the_diagonal_to_the_map_and_back():
    staircase = viz.plot_cobweb(lambda x: 2 * x, 1, steps=2).axes[0].lines[-1]
    assert staircase.get_xydata().tolist() == [[1, 1], [1, 2], [2, 2], [2, 4], [4, 4]]


def test_convergence_is_drawn_against_step_and_cost():
    by_step, by_cost = viz.plot_convergence(Convergence("heun", [1, 0.1], [1, 0.01], [2, 20])).axes
    assert by_step.lines[0].get_label() == "heun: order 2.00"
    assert by_cost.lines[0].get_xydata().tolist() == [[2, 1], [20, 0.01]]


def test_panels_are_saved_with_their_figure(tmp_path):
    with viz.new_figure(4, 3, tmp_path / "both.pdf") as figure:
        left, right = figure.subplots(1, 2)
        assert viz.plot_time_series(solve(sir()), axes=left) is figure
        with pytest.raises(ValueError, match="not both"):
            viz.plot_cobweb(abs, 1, axes=right, path=tmp_path / "other.png")
    assert (tmp_path / "both.pdf").read_bytes().startswith(b"%PDF")
