"""Contact matrices and populations by age, in the forms in which they are published."""

import numpy as np
import pandas as pd
import pytest

from abmepi import AbmepiWarning, InputError
from abmepi.scenario.sources.expanding import expand

AGES = "age,population\n0-4,100\n5-9,300\n10+,600\n"
LONG = "setting,age_contactor,age_cotactee,mean_number_of_contacts\n" + "".join(
    f"{setting},{row},{column},{factor * (3 * i + j + 1)}\n"
    for setting, factor in (("home", 9), ("all", 1))
    for j, column in enumerate(["0 to 4", "5 to 9", "10+"])
    for i, row in reversed([*enumerate(["0 to 4", "5 to 9", "10+"])])
)


@pytest.fixture
def groups(tmp_path):
    def read(contacts="1,2,3\n4,5,6\n7,8,9\n", ages=AGES, of_contacts=None, of_ages=None, **keys):
        (tmp_path / "c.csv").write_text(contacts)
        (tmp_path / "a.csv").write_text(ages, encoding="utf-8")
        files = {"contacts": {"file": "c.csv", **(of_contacts or {})}, "ages": {"file": "a.csv", **(of_ages or {})}}
        files = files if ages else {"contacts": files["contacts"]}
        return expand({"compartments": ["S"], "time": {"end": 1}, "groups": files | keys}, tmp_path)["groups"]

    return read


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("X1,X2,X3\n1,2,3\n4,5,6\n7,8,9\n", {"bands": [0, 5, 10]}),
        ('"","V1","V2","V3"\n"1",1,2,3\n"2",4,5,6\n"3",7,8,9\n', {"bands": [0, 5, 10]}),
        ("X2,X1,X3\n2,1,3\n5,4,6\n8,7,9\n", {"bands": [0, 5, 10]}),
        (",0,1,2\n0,1,2,3\n1,4,5,6\n2,7,8,9\n", {"bands": [0, 5, 10]}),
        ("5,10,15\n1,2,3\n4,5,6\n7,8,9\n", {"bands": [0, 5, 10]}),
        ("0,5,10\n1,2,3\n4,5,6\n7,8,9\n", {}),
        (",00_05,05_10,10_15\n1,1,2,3\n2,4,5,6\n3,7,8,9\n", {}),
        ("5-9,0-4,10+\n5,4,6\n2,1,3\n8,7,9\n", {}),
        ('age.group,"[0,5)","[5,10)",10+\n"[0,5)",1,2,3\n10+,7,8,9\n"[5,10)",4,5,6\n', {}),
        (LONG, {"where": {"setting": "all"}}),
        (LONG.replace("age_cotactee", "b"), {"where": {"setting": "all"}, "contact": "b"}),
    ],
)
def test_matrices_are_read_and_merged_by_population(groups, text, keys):
    assert groups(text, of_contacts=keys)["contacts"] == [[1, 2, 3], [4, 5, 6], [7, 8, 9]]
    merged = groups(text, of_contacts=keys, bands=[0, 10])
    assert merged["shares"] == [0.4, 0.6]
    assert np.allclose(merged["contacts"], [[0.25 * 3 + 0.75 * 9, 0.25 * 3 + 0.75 * 6], [15, 9]], rtol=1e-12)


def test_rows_that_are_headed_as_the_contacts_are_warned_of(groups):
    text = "age of contact,0-4,5+\n0-4,1,2\n5+,3,4\n"
    with pytest.warns(AbmepiWarning, match="transpose = true"):
        groups(text)
    assert groups(text, of_contacts={"transpose": True})["contacts"] == [[1, 3], [2, 4]]


@pytest.mark.parametrize(("size", "last"), [(16, "75+"), (85, "84+")])
def test_the_usual_sizes_need_no_bands(groups, size, last):
    contacts = ("1," * (size - 1) + "1\n") * size
    ages = "age,value\n" + "".join(f"{age},1\n" for age in range(100))
    assert groups(contacts, ages)["names"][-1] == last
    assert groups(pd.DataFrame(np.ones((size, size))).to_csv(), ages)["names"][-1] == last
    young = 20 if size == 85 else 4
    assert np.allclose(groups(contacts, ages, bands=[0, 20])["contacts"], [[young, size - young]] * 2)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (
            "Country,Year,0-4,5-9,10+,Total\nMu,2020,100,300,600,1000\nOz,2020,...,...,...,\n",
            {"where": {"Country": "Mu"}},
        ),
        ("0-4,100\n5-9,300\n10+,600\n", {}),
        ("age,value\nAged 4 years and under,100\n5 à 9 ans,300\n10 ans ou plus,600\n", {}),
        ("Age,M,F\n0-4,90,10\n5-9,100,200\n10+,300,300\n", {}),
        ("AgeGrp,PopMale,PopFemale,PopTotal\n0-4,90,10,100\n5-9,100,200,300\n10+,300,300,600\n", {}),
        ("age,sex,value\n0-4,M,90\n0-4,F,10\n5-9,M,100\n5-9,F,200\n10+,M,300\n10+,F,300\n", {}),
        ('age_group,population\n"[0,5)",100\n"[5,10)",300\n"[10,Inf)",600\n', {}),
        ("lower.age.limit,population\n5,300\n0,100\n10,600\n", {}),
        ("age,value\nY_LT5,100\nY5-9,300\nY_GE10,600\n", {}),
        ("age,value\nUnder 5 years,100\nFrom 5 to 9 years,300\n10 years and over,600\n", {}),
    ],
)
def test_populations_by_age(groups, text, keys):
    assert groups(ages=text, of_ages=keys, bands=[0, 5, 10])["shares"] == [0.1, 0.3, 0.6]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"contacts": LONG}, 'differ in "setting": pick one with "where"'),
        (
            {"contacts": LONG.rsplit("all", 1)[0], "of_contacts": {"where": {"setting": "all"}}},
            "no row for the contacts",
        ),
        ({"contacts": LONG.replace("age_cotactee", "b")}, 'Give the key "contact"'),
        ({"bands": [0, 10]}, 'under its key "bands"'),
        ({"bands": [0, 10], "ages": "", "of_contacts": {"bands": [0, 5, 10]}}, "give groups.ages"),
        ({"bands": [0, 5, 10], "ages": "Country,0-4,5-9,10+\nMu,1,2,3\nOz,1,2,3\n"}, 'differ in "Country"'),
        ({"bands": [0, 5, 10], "ages": "Country,0-4,10+\nMu,1,3\n"}, "the age 5"),
        ({"contacts": ("1," * 39 + "1\n") * 40}, "groups.bands: is missing"),
    ],
)
def test_what_is_unclear_asks(groups, keys, words):
    with pytest.raises(InputError, match=words):
        groups(**keys)
