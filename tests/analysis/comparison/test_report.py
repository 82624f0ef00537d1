import base64
import json
import shlex
import subprocess
import sys
from html.parser import HTMLParser

import pytest

import abmepi
from abmepi import compare, simulate, solve
from abmepi.analysis.comparison.report.diagram import flow_diagram
from abmepi.analysis.comparison.report.equations import equations_of
from tests.support import model, sir

MARKUP = '<script>alert("x")</script>'


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def comparison():
    places = {MARKUP: {"initial": {"S": 799, "I": 1}}, "B": {"initial": {"S": 400}}}
    travel = {"routes": [{"from": MARKUP, "to": "B", "rate": 0.01}]}
    scenario = sir(beta=2).replace(places=places, travel=travel, description=MARKUP, source=MARKUP)
    return compare(simulate(scenario, runs=100, seed=1), solve(scenario, method="rk4", dt=0.5), tolerance=0.04)


@pytest.fixture(scope="module")
def page(comparison):
    return Page(comparison.to_html())


def test_it_has_the_verdict_the_causes_and_both_figures(comparison, page):
    assert any(text.startswith("Differ: early extinction, random timing") for text in page.texts)
    assert {cause.explanation for cause in comparison.causes} <= set(page.texts)
    pictures = [base64.b64decode(attributes["src"].split(",")[1]) for tag, attributes in page.tags if tag == "img"]
    assert [picture[:4] for picture in pictures] == [b"\x89PNG"] * 2


def test_it_needs_nothing_else_and_names_stay_text(page):
    assert not {"script", "link", "iframe"} & {tag for tag, _ in page.tags}
    links = [attributes[key] for _, attributes in page.tags for key in ("src", "href") if key in attributes]
    assert all(link.startswith("data:") for link in links)
    assert page.texts.count(MARKUP) >= 4


def test_its_recipe_gives_the_same_result(comparison, page, tmp_path):
    (link,) = (attributes for tag, attributes in page.tags if tag == "a")
    (tmp_path / link["download"]).write_bytes(base64.b64decode(link["href"].split(",")[1]))
    command = shlex.split(next(text for text in page.texts if text.startswith("abmepi compare")))
    done = subprocess.run([sys.executable, "-m", *command, "--json"], cwd=tmp_path, capture_output=True, check=True)
    assert json.loads(done.stdout) == json.loads(json.dumps(comparison.to_dict()))


def test_the_equations_keep_their_signs_and_brackets():
    scenario = model(
        {"Z": 9, "X": 0}, {"on": ("2 Z -> X", "Z * (1 - (k - beta)) - Z^2 * k")}, parameters={"k": 0, "beta": 1}
    )
    assert ["".join(Page(line).texts) for line in equations_of(scenario)] == [
        "dZdt=−2·(Z·(1−(k−β))−Z2·k)",
        "dXdt=(Z·(1−(k−β))−Z2·k)",
    ]


@pytest.mark.parametrize("name", abmepi.builtin_names())
def test_the_diagram_has_every_compartment_and_transition(name):
    scenario = abmepi.load(name)
    assert {word for text in Page(flow_diagram(scenario)).texts for word in text.split(", ")} == {
        *scenario.compartments,
        *scenario.transitions,
    }
