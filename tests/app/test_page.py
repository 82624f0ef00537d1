"""The page, in real Chromium."""

import io
import re
import shlex
import subprocess
import sys

import pandas as pd
import pytest

import abmepi
from tests.support import sir

SMALL = abmepi.load("congo-seird").scaled(0.02)


@pytest.fixture(scope="module")
def url(viewer, browser):
    with viewer("congo-seird", "--scale", "0.02") as url:
        yield url


def expect(locator):
    from playwright.sync_api import expect

    return expect(locator)


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def type_in(page, name, text):
    page.get_by_label(name, exact=True).fill(text)
    page.get_by_label(name, exact=True).press("Enter")


def wait_for_time(page, condition):
    page.wait_for_function(f"+document.querySelector('.clock')?.dataset.time {condition}")


def step_to(page, *times):
    for time in times:
        press(page, "Step")
        wait_for_time(page, f"== {time}")


def totals(page):
    return [int(text.replace(",", "")) for text in page.locator(".total b").all_inner_texts()]


def download(page, label):
    with page.expect_download() as started:
        page.get_by_role("button", name=label).click()
    return started.value


def choose(page, name):
    page.locator(".settings .v-select").click()
    page.get_by_role("option", name=name, exact=True).click()


@pytest.mark.slow
def test_the_page_shows_that_it_is_compiling(viewer, open_tab, tmp_path, monkeypatch):
    monkeypatch.setenv("ABMEPI_CACHE_DIR", str(tmp_path))
    with viewer("sir") as url:
        page = open_tab(url)
        press(page, "Step")
        expect(page.locator("#compiling")).to_contain_text(re.compile(r"Compiling, once on this machine: \d+ s"))
        wait_for_time(page, "== 1")
        expect(page.locator("#compiling")).to_be_hidden()


def test_step_and_play_advance_the_plots(open_tab, url):
    page = open_tab(url)
    expect(page.locator(".charts .ode")).to_have_count(15)
    expect(page.locator(".charts .run")).to_have_count(15)
    assert page.locator(".map .route").count() == 6
    expect(page.locator(".map")).to_contain_text("stands for 10.")
    first_map = page.locator(".map svg").inner_html()
    step_to(page, 1, 2)
    expect(page.locator(".charts .run").first).to_have_attribute("points", re.compile(r"^\S+ \S+ \S+$"))
    press(page, "▶")
    wait_for_time(page, ">= 12")
    press(page, "❚❚")
    expect(page.locator(".charts .run").first).to_have_attribute("points", re.compile(r"(\S+ ){12}"))
    assert page.locator(".map svg").inner_html() != first_map


@pytest.mark.slow
def test_the_counts_equal_a_headless_run_and_the_downloads_repeat_it(open_tab, url, tmp_path):
    page = open_tab(url)
    type_in(page, "gamma", "1/10")
    expect(page.get_by_label("gamma", exact=True)).to_have_value("1/10")
    type_in(page, "seed", "7")
    expect(page.locator(".command")).to_contain_text("--seed 7")
    step_to(page, 1, 2, 3, 4)
    headless = abmepi.simulate(SMALL.with_parameters(gamma=0.1), seed=7)
    assert totals(page) == headless.counts[0, 4].sum(axis=0).tolist()

    scenario = download(page, "Scenario (TOML)")
    scenario.save_as(tmp_path / scenario.suggested_filename)
    command = [sys.executable, "-m", *shlex.split(page.locator(".command").inner_text())]
    repeated = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stdout
    assert pd.read_csv(download(page, "Run (CSV)").path()).equals(pd.read_csv(io.BytesIO(repeated)).head(15))
    step_to(page, 5)
    assert len(pd.read_csv(download(page, "Run (CSV)").path())) == 18


@pytest.mark.slow
def test_beta_of_zero_survives_two_resets(open_tab, url):
    page = open_tab(url)
    step_to(page, 1)
    slider = page.locator(".control", has_text="beta").locator(".v-slider")
    slider.click(position={"x": 0.2, "y": slider.bounding_box()["height"] / 2})
    expect(page.get_by_label("beta", exact=True)).to_have_value("0")
    wait_for_time(page, "== 0")
    for _ in range(2):
        step_to(page, 1)
        press(page, "Reset")
        wait_for_time(page, "== 0")
    step_to(page, 1, 2, 3)
    assert pd.read_csv(download(page, "Run (CSV)").path())["infection"].tolist() == [0] * 12


@pytest.mark.slow
def test_reset_during_play_stops_at_the_start(open_tab, url):
    page = open_tab(url)
    press(page, "▶")
    wait_for_time(page, ">= 3")
    press(page, "Reset")
    wait_for_time(page, "== 0")
    page.wait_for_timeout(500)
    expect(page.locator(".clock")).to_have_text("Day 0")


@pytest.mark.slow
def test_another_scenario_and_its_verdict(open_tab, url):
    page = open_tab(url)
    choose(page, "sir")
    expect(page.locator(".banner")).to_contain_text("village of 800")
    expect(page.locator(".total b")).to_have_text(["799", "1", "0"])
    press(page, "Run ensemble")
    expect(page.locator(".verdict")).to_have_text(
        abmepi.compare(abmepi.simulate(abmepi.load("sir"), runs=100, seed=1)).verdict
    )
    expect(page.locator(".charts .band")).to_have_count(3)
    type_in(page, "beta", "2")
    expect(page.locator(".verdict")).to_have_count(0)
    expect(page.locator(".charts .band")).to_have_count(0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "bad", "words", "good"),
    [("beta", "-1", "is negative", "0.2"), ("scale", "1e9", "limit", "0.01"), ("seed", "<i>x", '"<i>x"', "2")],
)
def test_an_invalid_setting_shows_its_message_and_the_page_lives(open_tab, url, name, bad, words, good):
    page = open_tab(url)
    type_in(page, name, bad)
    expect(page.locator(".v-alert")).to_contain_text(words)
    step_to(page, 1)
    type_in(page, name, good)
    expect(page.locator(".v-alert")).to_have_count(0)
    wait_for_time(page, "== 0")


@pytest.mark.slow
def test_two_tabs_do_not_share_a_model(open_tab, url):
    first, second = open_tab(url), open_tab(url)
    step_to(first, 1, 2)
    type_in(second, "scale", "0.01")
    expect(second.locator(".total b").first).to_have_text("3,570")
    step_to(first, 3)
    expect(second.locator(".clock")).to_have_text("Day 0")
    assert sum(totals(first)) == 7240


@pytest.mark.slow
def test_names_are_text_and_many_places_get_a_picker(open_tab, viewer, tmp_path):
    names = ["<b>x</b>", "{{ 6 * 7 }}", "C", "D", "E"]
    scenario = sir().replace(
        description="<u>d</u>", time={"end": 2}, places={name: {"initial": {"S": 50, "I": 5}} for name in names}
    )
    scenario.save(tmp_path / "odd.toml")
    with viewer(tmp_path / "odd.toml") as url:
        page = open_tab(url)
        assert page.locator(".map .label").all_text_contents() == names
        expect(page.locator(".charts .place-name")).to_have_text(["All 5 places", "<b>x</b>"])
        expect(page.locator(".banner")).to_contain_text("<u>d</u>")
        page.get_by_label("Place", exact=True).click()
        expect(page.get_by_role("option").first).to_have_text("<b>x</b>")
        page.get_by_role("option", name=names[1]).click()
        expect(page.locator(".charts .place-name").last).to_have_text(names[1])
        assert page.locator("b", has_text=re.compile("^x$")).count() == page.locator("u").count() == 0

        # A run that has ended can be started again by a change of setting.
        step_to(page, 1, 2)
        expect(page.get_by_role("button", name="Step")).to_be_disabled()
        type_in(page, "seed", "3")
        wait_for_time(page, "== 0")
        step_to(page, 1)
        page.close()


@pytest.mark.slow
def test_a_person_can_be_followed_to_their_infector(open_tab, url):
    page = open_tab(url)
    step_to(page, 1)
    press(page, "Newest case")
    expect(page.locator(".history")).to_contain_text("infection → E, from")
    expect(page.locator(".map .followed")).to_have_count(1)
    page.locator(".history .v-btn").click()
    expect(page.locator(".history")).to_contain_text("infects")
    type_in(page, "person", "<b>")
    expect(page.locator(".follow")).to_contain_text('not "<b>"')


@pytest.mark.parametrize("parent", ["127.0.0.1", "localhost"], ids=["its own origin", "another site"])
def test_no_page_can_frame_it(browser, url, parent):
    with browser.new_context() as context:
        page = context.new_page()
        page.goto(f"{url.replace('127.0.0.1', parent)}/readyz")
        page.set_content(f'<iframe src="{url}/"></iframe>')
        assert page.frames[1].title() != "abmepi"
        page.goto(url, wait_until="domcontentloaded")
        assert page.title() == "abmepi"
