"""The experiments, and the examples in the README and the docs, run as written."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import abmepi
from docs import support_table
from tests.forked import run_forked

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# covid19.py would download its data, so test_covid19.py runs it.
EXPERIMENTS = set(ROOT.glob("experiments/[a-z]*.py")) - {ROOT / "experiments/covid19.py"}
TEXT = "".join(page.read_text(encoding="utf-8") for page in PAGES)


def run(*command, folder):
    if command[0] == "abmepi" or str(command[0]).endswith(".py"):
        status, output, errors = run_forked(*command, folder=folder)
    else:
        environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=False)
        status, output, errors = done.returncode, done.stdout, done.stderr
    assert status == 0, f"{command}\n{errors}"
    return output


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted(EXPERIMENTS), ids=lambda path: path.stem)
def test_an_experiment_prints_a_table_and_saves_its_figures(script, tmp_path):
    assert "───" in run(script, "--quick", "--out", tmp_path, folder=tmp_path)
    saved = {figure.stem for figure in tmp_path.glob("*.png")}
    assert saved >= set(re.findall(rf"images/{script.stem}\.([\w-]+)\.png", TEXT)) != set()


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in PAGES if re.search("```(python|console)", p.read_text("utf-8"))], ids=lambda p: p.name
)
def test_a_pages_examples_run(page, tmp_path):
    """A toml block that opens with a file's name is saved. Console blocks and python blocks are run in order."""
    python = []
    for language, block in re.findall(r"```(\w+)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL):
        if language == "python":
            python.append(block)
        elif file := re.match(r"# ([\w-]+\.\w+)\n", block):
            (tmp_path / file[1]).write_text(block, encoding="utf-8")
        elif language == "console":
            for line in re.findall(r"^\$ (.*)", block.replace("\\\n", ""), re.MULTILINE):
                run(*shlex.split(line, comments=True), folder=tmp_path)
    (tmp_path / "examples.py").write_text("\n".join(python), encoding="utf-8")
    run("examples.py", folder=tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_lead_somewhere(page):
    links = re.findall(r'(?:\]\(|src=")(?!https?:|#)([^)#"]+)', page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_docs_name_every_builtin_and_every_public_name():
    assert [
        name for name in [*abmepi.builtin_names(), *abmepi.__all__] if not re.search(rf"`(abmepi\.)?{name}\b", TEXT)
    ] == []


def test_the_table_of_supported_features_is_up_to_date():
    page = support_table.PAGE.read_text(encoding="utf-8")
    assert page == support_table.with_table(page), "run python docs/support_table.py"
    sources = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("abmepi/**/*.py"))
    assert len(re.findall(r"^[A-Z_]+ = \w*Method\(", sources, re.MULTILINE)) == len(support_table.METHODS)
