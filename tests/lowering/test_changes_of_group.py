"""Ageing, `to_group`, settings, weighted sums and `commuting.stay`, in the ODE and in the theory."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import abmepi
from abmepi import InputError, analyze, solve
from abmepi.ode.autonomous import AutonomousSystem
from abmepi.system import lower
from tests.changing_groups import MANY, H, I, change, drift, forces, jumps, scenario
from tests.fitting.cases import fit, values
from tests.individuals import gamma
from tests.structured import GROUPS, mixing, town_and_city
from tests.support import model

pytestmark = [pytest.mark.usefixtures("no_equilibria"), pytest.mark.filterwarnings("ignore:the sum of groups.settings")]
AGES = {"names": ["young", "old"], "shares": [0.5, 0.5], "ageing": [0.1, 0.05]}


def test_the_ode_and_the_variables_are_those_written_by_hand():
    solution = solve(scenario(MANY))
    expected = solve_ivp(drift, (0, 1.5), MANY.ravel(), "DOP853", solution.times, rtol=1e-11, atol=1e-9).y.T
    assert solution.counts.reshape(expected.shape) == pytest.approx(expected, rel=1e-6)
    on_commuters = [forces(t, x.reshape(MANY.shape))[0] for t, x in zip(solution.times, expected, strict=True)]
    assert solution.to_frame()["force"].to_numpy() == pytest.approx(np.ravel(on_commuters), rel=1e-6)


def test_the_drift_its_jacobian_and_the_diffusion():
    held, x = AutonomousSystem(lower(scenario(MANY)), 0.4), MANY.ravel() + 1.0
    assert held.drift(x) == pytest.approx(drift(0.4, x))
    slopes = [(drift(0.4, x + step) - drift(0.4, x - step)) / 2e-3 for step in 1e-3 * np.eye(x.size)]
    assert held.jacobian(x) == pytest.approx(np.transpose(slopes), abs=1e-8)
    noise = sum(rate * np.outer(change(a, b), change(a, b)) for rate, a, b in jumps(0.4, x.reshape(MANY.shape)))
    assert held.diffusion(x) == pytest.approx(noise)


def test_r0_growth_and_extinction_allow_for_cases_that_change_group():
    first = MANY * [1, 1, 0, 0]
    healthy, first[0, 0, I], first[1, 1, H] = first.astype(float), 1, 1
    healthy[0, 0, :2] *= 701 / 700  # the first cases are returned to the susceptible
    healthy[1, 1, :2] *= 1001 / 1000
    cases = [(n, a, c) for n, a in np.ndindex(2, 2) for c in (I, H)]
    new, moves = np.zeros((2, 8, 8))
    for column, case in enumerate(cases):
        x = healthy.copy()
        x[case] = 1e-7
        for rate, source, target in jumps(0, x, waves=0):
            if source == case:
                moves[column, column] -= rate / 1e-7
            if target in cases:
                (moves if source == case else new)[cases.index(target), column] += rate / 1e-7
    q = np.zeros(8)
    for _ in range(5000):
        onward = moves - np.diag(moves.diagonal())
        q = (q * (q @ new) + q @ onward - moves.sum(axis=0)) / (new.sum(axis=0) - moves.diagonal())
    found = analyze(scenario(first, waves=0))
    assert found.r0 == pytest.approx(np.abs(np.linalg.eigvals(new @ np.linalg.inv(-moves))).max(), rel=1e-6)
    assert found.growth_rate == pytest.approx(np.linalg.eigvals(new + moves).real.max(), rel=1e-6)
    assert found.extinction_probability == pytest.approx(q[0] * q[7], rel=1e-5)


@pytest.mark.parametrize("to_group", [None, "child"])
def test_a_duration_gives_the_r0_of_its_stages_written_out(to_group):
    keys = {"groups": GROUPS | {"ageing": [0.2, 0.1]}, "compartments": ["S", "E", "I", "R", "E2"]}
    keys["initial"] = {"S": 1000, "E": [1, 0]}
    shared = {"infection": {"flow": "S -> E", "rate": "0.1 * S * mix(I)"}}
    timed = shared | {"onset": {"flow": "E -> I", "duration": gamma(4, 2), "to_group": to_group}}
    staged = shared | {
        "halfway": {"flow": "E -> E2", "rate": "E / 2"},
        "onset": {"flow": "E2 -> I", "rate": "E2 / 2", "to_group": to_group},
    }
    found, expected = (analyze(mixing(transitions=each, **keys)) for each in (timed, staged))
    assert [found.r0, found.growth_rate] == pytest.approx([expected.r0, expected.growth_rate])
    if to_group:
        assert "to_group" in found.reasons["extinction_probability"]
    else:
        assert found.extinction_probability == pytest.approx(expected.extinction_probability)


def test_the_disease_free_equilibrium_is_that_of_births_and_ageing():
    births = {"birth": {"flow": "-> S", "rate": 10, "groups": ["young"]}}
    found = analyze(mixing("0.01 * S * total(I)", transitions=births, groups=AGES, initial={"S": 40, "I": 2}))
    young, old = 10 / 0.1, 10 / 0.05
    infectious = np.array([1 / 0.35 + 0.1 / 0.35 / 0.3, 1 / 0.3])  # the time of a case who begins in each group
    assert found.r0_disease_free == pytest.approx(0.01 * infectious @ [young, old])


def ageless(transitions, **keys):
    names = dict.fromkeys(c for flow, _ in transitions.values() for c in flow.replace("+", " ").split() if c != "->")
    system = lower(model(dict.fromkeys(names, 100), transitions, **{"groups": AGES} | keys))
    return " ".join(np.array(system.compartments)[~system.ages])


SIR = {"infection": ("S -> I", "S * total(I) / 900"), "recovery": ("I -> R", "0.1 * I")}
VECTOR = {
    "bite": ("Sh -> Ih", "Sh * total(Iv) / 900"),
    "recovery": ("Ih -> Sh", "0.1 * Ih"),
    "uptake": ("Sv -> Iv", "Sv * total(Ih) / 900"),
    "hatching": ("-> Sv", "20"),
    "loss_Sv": ("Sv ->", "0.1 * Sv"),
    "loss_Iv": ("Iv ->", "0.1 * Iv"),
}


@pytest.mark.parametrize(
    ("transitions", "expected"),
    [
        (SIR, ""),
        (SIR | {"death": ("I -> D", "0.01 * I")}, "D"),
        (SIR | {"death": ("I -> D", "0 * I")}, "D"),
        (SIR | {"diagnosis": ("I -> D", "0.2 * I"), "cure": ("D -> R", "0.1 * D")}, ""),
        (SIR | {"death": ("I -> F", "0.1 * I"), "burial": ("F -> R", "0.5 * F")}, "F"),
        (SIR | {f"death_{c}": (f"{c} -> Gone", f"0.01 * {c}") for c in "SIR"}, "Gone"),
        (SIR | {f"death_{c}": (f"{c} -> S", f"0.01 * {c}") for c in "IR"}, ""),
        (SIR | {"infection": ("S -> I + C", "S * total(I) / 900")}, "C"),
        (SIR | {"infection": ("S -> I", "S * W / 900"), "shedding": ("-> W", "I"), "decay": ("W ->", "W")}, "W"),
        ({"death": ("X -> D", "0.01 * X"), "birth": ("-> X", "3")}, "D"),
        (VECTOR, "Sv Iv"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*has no mix")
def test_only_living_people_age(transitions, expected):
    assert ageless(transitions) == expected


def test_where_it_is_unclear_who_is_alive_the_scenario_must_say():
    unclear = SIR | {"x": ("I -> X", "0.1 * I")}
    with pytest.raises(InputError, match=r'those in X are.* stay = \["X"\] or stay = \[\]'):
        ageless(unclear)
    assert ageless(unclear, groups=AGES | {"stay": ["X"]}) == ageless(unclear, roles={"deaths": ["x"]}) == "X"
    assert ageless(unclear, groups=AGES | {"stay": []}) == ageless(unclear, roles={"deaths": []}) == ""


def test_the_reading_says_who_does_not_age():
    dying = mixing(groups=GROUPS | {"ageing": [0.1, 0]}, compartments=list("SIRD"))
    dying = dying.replace(transitions={**dying.transitions, "death": {"flow": "I -> D", "rate": "0.1 * I"}})
    assert "D does not age" in analyze(dying).roles["sentence"]


@pytest.mark.parametrize(("unit", "year"), [("day", 365.25), ("year", 1), ("month", 12)])
def test_ageing_from_bands(unit, year):
    groups = {"bands": [0, 5, 15], "shares": [0.2, 0.3, 0.5], "ageing": True}
    found = model({"S": 10}).replace(groups=groups, time={"end": 1, "unit": unit})
    assert found.groups.ageing.values == pytest.approx([1 / (5 * year), 1 / (10 * year), 0])
    assert abmepi.Scenario(**found.to_dict()) == found


def test_settings_from_files(tmp_path):
    for name, text in [("home", "1,2\n2,1\n"), ("school", "3,0\n0,0\n")]:
        (tmp_path / f"{name}.csv").write_text(text)
    settings = {
        "home": {"contacts": tmp_path / "home.csv"},
        "school": {"contacts": {"file": str(tmp_path / "school.csv")}, "factor": 0.5},
    }
    even = {"names": ["a", "b"], "shares": [0.5, 0.5]}
    by_setting, summed = (
        mixing(groups=even | keys) for keys in ({"settings": settings}, {"contacts": [[2.5, 2], [2, 1]]})
    )
    assert solve(by_setting).values == pytest.approx(solve(summed).values)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("mix(I + R / 2)", "mix(I) + mix(R) / 2"),
        ("mix(N - S)", "mix(I) + mix(R)"),
        ("mix(gamma * (I + R) - gamma / 2 * R)", "gamma * (mix(I) + mix(R) / 2)"),
        ("mix(if(t < 5, I, 2 * I))", "if(t < 5, 1, 2) * mix(I)"),
        ("total(2 * I) / total(N - R)", "2 * total(I) / (total(S) + total(I))"),
    ],
)
def test_a_sum_inside_mix_or_total_is_the_sum_of_its_terms(written, meant):
    found, expected = (solve(mixing(f"beta * S * ({rate})", groups=GROUPS)).values for rate in (written, meant))
    assert found == pytest.approx(expected)


def test_a_counter_of_infections_takes_each_compartments_own_exposure():
    commuting = town_and_city().to_dict()["commuting"] | {"stay": ["R"]}
    transitions = {"again": {"flow": "R -> I", "rate": "beta * R * mix(I)"}}
    transitions["count"] = {"flow": "-> C", "rate": "beta * (S + R) * mix(I)"}
    keys = {"compartments": list("SIRC"), "roles": {"not_people": ["C"]}}
    found = solve(town_and_city(commuting=commuting, transitions=transitions, **keys))
    assert found.series("count", "Town") == pytest.approx(
        found.series("infection", "Town") + found.series("again", "Town")
    )


def test_a_rate_of_ageing_and_a_factor_can_be_fitted():
    settings = {"all": {"contacts": GROUPS["contacts"], "factor": "k"}}
    groups = GROUPS | {"contacts": None, "settings": settings, "ageing": ["a", 0]}
    truth = mixing(groups=groups, parameters={"a": 0.03, "k": 1.2})
    data = solve(truth).to_frame().query("group == 'child'")[["time", "S", "I"]]
    found = fit(truth.with_parameters(a=0.05, k=1), data, {"S": "S@child", "I": "I@child"}, ["a", "k"], starts=1)
    assert values(found) == pytest.approx([0.03, 1.2], rel=1e-4)


MOVE = {"flow": "S -> R", "rate": "0.1 * S"}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"groups": GROUPS | {"ageing": [0.1]}}, "last group's rate takes people out"),
        ({"groups": GROUPS | {"ageing": 0.1}}, "a rate for each group"),
        ({"groups": GROUPS | {"ageing": True}}, "takes its rates from bands"),
        ({"groups": GROUPS | {"ageing": [-0.1, 0]}}, r"groups.ageing: is negative \(-0.1\) in \"child\""),
        ({"groups": GROUPS | {"ageing": ["sin(t)", 0]}}, "groups.ageing: is negative .* at t ="),
        ({"groups": GROUPS | {"ageing": ["S", 0]}}, "groups.ageing: may use only parameters"),
        ({"groups": GROUPS | {"aging": [0.1, 0]}}, r"Write ageing under \[groups\]"),
        ({"ageing": {"child": 0.1}}, r"Write ageing under \[groups\]"),
        ({"groups": GROUPS | {"stay": ["R"]}}, "needs groups.ageing"),
        ({"groups": GROUPS | {"contacts": [["9 * c", 1], [1, 1]]}}, "a setting with a factor"),
        ({"groups": GROUPS | {"settings": {"home": {"contacts": [[1, 1], [1, 1]]}}}}, "take the place of"),
        ({"groups": AGES | {"settings": {"home": {"contacts": [[1]]}}}}, "settings.home.contacts: should have 2 rows"),
        ({"groups": AGES | {"settings": {"home": {"contact": 1}}}}, 'Did you mean "contacts"'),
        ({"transitions": {"x": MOVE | {"flow": "S[child] -> S[adult]"}}}, "A flow names no group"),
        ({"transitions": {"x": MOVE | {"to": "adult"}}}, 'to_group = "b"'),
        ({"transitions": {"x": MOVE | {"places": ["A"]}}}, "a parameter that is 0 in the others"),
        ({"transitions": {"x": MOVE | {"groups": ["kid"]}}}, '"kid" is not a group'),
        ({"transitions": {"x": MOVE | {"to_group": "adult"}}, "groups": None}, r"has no \[groups\]"),
        ({"transitions": {"x": MOVE | {"flow": "S ->", "to_group": "adult"}}}, "no output"),
        ({"transitions": {"x": MOVE | {"flow": "S -> S + R", "to_group": "adult"}}}, "S on both sides"),
        ({"transitions": {"x": {"flow": "R ->", "duration": gamma(2, 2), "groups": ["adult"]}}}, "limit a duration"),
        ({"rate": "S * mix(I * R)"}, "a sum of counts"),
        ({"rate": "S * total(I + 1)"}, "a sum of counts"),
        ({"rate": "S * mix((beta - 1) * I)"}, r"coefficient of I inside mix\(\): is negative"),
        ({"parameters": {"x": "mix(beta)"}}, r"not mix\(\)"),
    ],
)
def test_bad_input(keys, message):
    with pytest.raises(InputError, match=message):
        lower(mixing(**{"groups": GROUPS} | keys))


def two_sexes(rate, recovery=0.1, **parameters):
    transitions = {"infection": ("S -> I", rate), "recovery": ("I -> S", f"{recovery} * I")}
    initial = {"S": [10**6, 10**6], "I": [2, 0]}
    return model(initial, transitions, end=100, groups={"names": ["f", "m"]}, parameters={"w": [1, 0], **parameters})


@pytest.mark.parametrize(
    "rate",
    [
        "0.3 * S * (total(I) - I) / (total(N) - N)",
        "0.3 * S * if(w, total((1 - w) * (N - S)), total(w * (N - S))) / N",
        "0.3 * S * if(w, total((1 - w) * I), total(w * I)) / N",
        "0.3 * S * (total(I) - w * total(w * I) - (1 - w) * total((1 - w) * I)) / N",
    ],
)
def test_the_other_group_may_be_the_total_less_ones_own(rate):
    found = analyze(two_sexes(rate))
    assert (found.r0, found.growth_rate, found.extinction_probability) == pytest.approx((3, 0.2, 1 / 9), rel=1e-5)
    assert found.r_t[0] == pytest.approx(3, rel=1e-4)


def test_a_periodic_term_that_is_subtracted_from_a_total_counts_in_the_threshold():
    cut = "0.4 * (1 - cos(2 * pi * t / 50))"
    found = analyze(two_sexes("0.3 * S * (total(I) - cut * I) / total(N)", 0.27, cut=cut))
    assert (found.r0_periodic, found.growth_rate_periodic) == pytest.approx((0.24 / 0.27, -0.03), rel=1e-5)


def test_the_day_of_the_week_is_periodic_however_it_is_written():
    found = analyze(two_sexes("0.3 * (mod(floor(t), 7) < 5) * S * total(I) / total(N)"))
    assert (found.period, found.r0_periodic) == pytest.approx((7, 15 / 7), rel=1e-5)


@pytest.mark.parametrize(("fertility", "r0"), [(0.04, 4.99667), (0, None)])
def test_births_to_one_group_at_the_fertility_of_another_count_in_the_disease_free_state(fertility, r0):
    """The children's share is 3/8. By hand, R0 = 200 (3/8 (1 + a / (40 + b)) / (40 + a) + 5/8 / (40 + b))."""
    scenario = abmepi.Scenario(
        compartments=["S", "I", "R"],
        time={"end": 1},
        initial={"S": 10_000, "I": 10, "R": 29_990},
        parameters={"fertility": [0, fertility]},
        groups={"names": ["child", "adult"], "shares": [0.375, 0.625], "ageing": ["1 / 15", "1 / 25" if r0 else 0]},
        transitions={
            "birth": {"flow": "-> S", "rate": "total(fertility * N)", "groups": ["child"]},
            "infection": {"flow": "S -> I", "rate": "200 * S * total(I) / total(N)"},
            "recovery": {"flow": "I -> R", "rate": "40 * I"},
        },
    )
    found = analyze(scenario)
    assert found.r0_disease_free == (r0 and pytest.approx(r0, rel=1e-4))
    assert r0 or "Nobody is born" in found.reasons["r0_disease_free"]


def test_shares_are_needed_only_for_counts_that_are_not_by_group():
    scenario = two_sexes("0 * S").replace(initial={"S": [300, 100]}, events=[{"at": 1, "flow": "-> S", "count": 40}])
    assert solve(scenario).series("S", group="f")[-1] == pytest.approx(330)
    with pytest.raises(InputError, match=r"groups\.shares: is missing\. Give it, or give initial\.I by group"):
        scenario.replace(initial={"S": [300, 100], "I": 1})


def test_a_pulse_of_ageing_moves_a_share_up_once_a_year():
    groups = {"names": ["pre", "school"], "ageing": ["-log(1 - 1 / 6) * (mod(t, 365) >= 364)", 0]}
    scenario = model({"S": [3600, 0]}, end=730, step=365, groups=groups)
    assert solve(scenario).series("S", group="pre") == pytest.approx([3600, 3000, 2500], rel=1e-6)
