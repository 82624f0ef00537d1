import numpy as np
import pytest
from scipy import linalg, stats

import abmepi
from abmepi import AbmepiWarning, InputError, simulate, solve
from tests.support import FALSE_ALARM, decay, model, sir, towns


def test_sis_tends_to_n_alpha_over_beta():
    solution = solve(abmepi.load("sis").replace(time={"end": 1000, "step": 100}), noise=True)
    assert solution.sd[-1, 0] ** 2 == pytest.approx([100_000 * 0.01 / 0.05] * 2, rel=1e-6)


def test_it_is_exact_for_travel():
    people, rates = np.array([300, 0, 50]), np.array([[0, 0.2, 0.1], [0.3, 0, 0], [0, 0.4, 0]])
    routes = {a + b: rates[i, j] for i, a in enumerate("ABC") for j, b in enumerate("ABC") if rates[i, j]}
    probabilities = linalg.expm(5 * (rates - np.diag(rates.sum(axis=1))))
    solution = solve(towns(dict(zip("ABC", people, strict=True)), routes), noise=True)
    assert solution.sd[-1, :, 0] ** 2 == pytest.approx(people @ (probabilities * (1 - probabilities)))


@pytest.mark.parametrize(("rate", "hazard"), [({"steps": [[0, 0.1], [3.3, 0.02]]}, 0.464), ("0.02 * t", 1)])
def test_it_is_exact_when_a_rate_varies(rate, hazard):
    left = np.exp(-hazard)
    assert solve(decay(rate), noise=True).to_frame()["sd(I)"].iloc[-1] ** 2 == pytest.approx(1000 * left * (1 - left))


def test_stiff_equations():
    scenario = model({"A": 1000, "B": 0}, {"on": ("A -> B", "3000 * A"), "off": ("B -> A", "1000 * B")})
    assert solve(scenario, noise=True).sd[-1, 0] ** 2 == pytest.approx([187.5, 187.5])


def test_it_predicts_the_spread_of_a_large_outbreak():
    scenario, runs = sir(98_000, 2_000, end=12, step=4), 3000
    ratio = (
        simulate(scenario, runs=runs, seed=1, engine="counts").sd[1:, 0, :3] / solve(scenario, noise=True).sd[1:, 0]
    ) ** 2
    low, high = stats.chi2.interval(1 - FALSE_ALARM / ratio.size, runs - 1)
    assert ((low < ratio * (runs - 1)) & (ratio * (runs - 1) < high)).all()


def test_a_band_that_cannot_be_trusted_says_so():
    with pytest.warns(AbmepiWarning, match="cannot be trusted.*infection"):
        solve(sir(799, 1), noise=True)
    with pytest.raises(InputError, match="--scale"):
        solve(abmepi.load("endemic"), noise=True)


def test_the_band_is_drawn():
    solution = solve(sir(9000, 1000), noise=True)
    band = solution.plot().axes[0].collections[1].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx((solution.series("I") + 1.645 * solution.sd[:, 0, 1]).max())
