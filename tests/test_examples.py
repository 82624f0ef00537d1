"""The experiments, and the examples in the README and the docs, run as written."""

import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import abmepi
from docs import support_table
from tests.forked import run_forked
from tests.support import sir

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# covid19.py would download its data, so test_covid19.py runs it.
EXPERIMENTS = set(ROOT.glob("experiments/[a-z]*.py")) - {ROOT / "experiments/covid19.py"}
TEXT = "".join(page.read_text(encoding="utf-8") for page in PAGES)


def run(*command, folder):
    if command[0] == "abmepi" or str(command[0]).endswith(".py"):
        # The commands and the experiments must bear a Windows pipe. What a page's own Python prints is its affair.
        encoding = "utf-8" if command[0] == "examples.py" else "cp1252"
        status, output, errors = run_forked(*command, folder=folder, encoding=encoding)
    else:
        environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, check=False)
        status, output, errors = done.returncode, done.stdout, done.stderr
    assert status == 0, f"{command}\n{errors}"
    return output


@pytest.mark.slow
@pytest.mark.parametrize("script", sorted(EXPERIMENTS), ids=lambda path: path.stem)
def test_an_experiment_prints_a_table_and_saves_its_figures(script, tmp_path):
    assert "---" in run(script, "--quick", "--out", tmp_path, folder=tmp_path)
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


@pytest.mark.parametrize(
    ("folder", "code"),
    [
        ("experiments", "from _study import *; begin('study', 'A study'); show('Rates', ['β'], [[1]])"),
        ("benchmarks", "from _measure import *; describe_machine('Speed'); report('β', '1 s')"),
    ],
)
def test_a_script_escapes_what_a_windows_pipe_cannot_carry(folder, code):
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    assert rb"\u03b2" in subprocess.check_output([sys.executable, "-c", code], cwd=ROOT / folder, env=environment)


def test_the_quick_start_without_make_does_what_make_does():
    readme, makefile = ((ROOT / name).read_text(encoding="utf-8") for name in ("README.md", "Makefile"))
    lines = re.search(r"Without make.*?```sh\n(.*?)```", readme, re.DOTALL)[1]
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["optional-dependencies"]
    assert "pytest" in extras[re.search(r'pip install .*"\.\[(\w+)\]"', lines)[1]]
    assert re.search(r"\ndemo:.*\n\t\$\(BIN\)(.*)", makefile)[1] in lines
    assert re.search(r'\ntest:.*?(-m ".*?")', makefile, re.DOTALL)[1] in lines


def test_the_mesa_page_names_only_what_a_model_has():
    page = (ROOT / "docs/mesa.md").read_text(encoding="utf-8")
    model = abmepi.EpidemicModel(sir(), rng=1)
    assert [name for name in re.findall(r"`model\.(\w+)", page) if not hasattr(model, name)] == []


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
