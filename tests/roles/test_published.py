"""Models in the form of published ones, with no declaration, against equations that are written out by hand."""

import pytest

from tests.roles.numbers import PUBLISHED, numbers_of
from tests.roles.references import REFERENCES

# What each must ask about. Every other figure of every model has to be given, and right.
WITHHELD = {
    # An exit from the model that is named for the illness, or "removal", could also be a recovery.
    "dengue_two_serotypes": {"deaths"},
    "fox_rabies": {"deaths"},
    "hepatitis_b": {"deaths"},
    "siqr": {"deaths"},
    "superinfection": {"deaths"},
    # Whether to report the patients or the staff.
    "hospital_mrsa": {"cases", "deaths"},
}


@pytest.mark.parametrize("name", REFERENCES)
def test_every_number_is_right_or_withheld(name):
    expected, found = REFERENCES[name](), numbers_of(PUBLISHED[name])
    withheld = {key for key in expected if found[key] is None}
    assert withheld == WITHHELD.get(name, set())
    for key in expected.keys() - withheld:
        assert found[key] == pytest.approx(expected[key], rel=2e-5, abs=1e-7), key
