"""The visualiser on the full congo-seird, in headless Chromium on the same cores. Give a path to keep a screenshot."""

import compileall
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

from _measure import describe_machine, report, timed
from playwright.sync_api import sync_playwright

import abmepi
from abmepi.app.charts import draw_charts
from abmepi.app.live import LiveModel
from abmepi.app.map import draw_map
from abmepi.app.settings import Settings, check

DAYS = 120
COUNT_FRAMES = """() => {
  window.shown = new Set();
  const look = () => { shown.add(document.querySelector('.clock').dataset.time); requestAnimationFrame(look); };
  look();
}"""


def seconds_to_draw(scale: str) -> float:
    model = LiveModel(check(Settings(abmepi.load("congo-seird"), scale)), lambda: 0)
    for _ in range(DAYS):
        model.step()
    frame, solution = model.frame, model.setup.solution
    return timed(lambda: (draw_map(frame), draw_charts(frame.run, solution, None, solution.places)), repeats=30)[0]


describe_machine(__doc__)
few, many = seconds_to_draw("0.00276"), seconds_to_draw("1")
report(f"drawing 362,000 people ({many * 1e3:.1f} ms) against 1,000", f"{many / few:.2f} times")

# An editable install may have no bytecode yet, which a warm start would.
for package in ("abmepi", "deterministic"):
    compileall.compile_dir(Path(__file__).parent.parent / package, quiet=1)
with sync_playwright() as playwright:
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
    page, start = browser.new_page(viewport={"width": 1280, "height": 720}), time.perf_counter()
    command = [sys.executable, "-m", "abmepi", "view", "--port", "0", "--no-open"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            assert server.stdout
            page.goto(re.findall(r"http://[\d.]+:\d+", server.stdout.readline())[0])
            page.wait_for_selector(".charts svg")
            first = time.perf_counter() - start
            report("from the command to the first picture", f"{first:.1f} s", "≤ 10 s", first <= 10)

            page.get_by_role("button", name="Step").click()
            page.wait_for_selector('.clock[data-time="1.0"]')
            report("and to the first step, if that is pressed at once", f"{time.perf_counter() - start:.1f} s")

            page.evaluate(COUNT_FRAMES)
            page.get_by_role("button", name="▶").click()
            seconds, _ = timed(lambda: page.wait_for_function(f"Math.max(...shown) >= {DAYS}"))
            rate = (page.evaluate("shown.size") - 1) / seconds
            report("frames a second in Play, set to 10 steps a second", f"{rate:.1f}", "≥ 5", rate >= 5)
            if sys.argv[1:]:
                page.get_by_role("button", name="❚❚").click()
                page.get_by_role("button", name="Run ensemble").click()
                page.wait_for_selector(".verdict")
                page.mouse.move(0, 0)
                page.wait_for_timeout(1000)
                page.screenshot(path=sys.argv[1])
        finally:
            server.terminate()
