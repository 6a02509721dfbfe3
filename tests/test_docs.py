"""The manual's code runs, its names and links resolve, and the docstrings' examples hold."""

import doctest
import functools
import importlib
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import tvlds
from tvlds.cli import inspect, predict, train

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
WITH_EXAMPLES = [
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for file in sorted((ROOT / "tvlds").rglob("*.py"))
    if ">>> " in file.read_text(encoding="utf-8")
]

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def blocks(page, language):
    """Each fenced block, after as many empty lines as keep the page's line numbers."""
    text = page.read_text(encoding="utf-8")
    fenced = re.finditer(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)
    return ["\n" * text.count("\n", 0, match.start(1)) + match[1] for match in fenced]


@pytest.fixture(autouse=True)
def offline_in_an_empty_folder(tmp_path, monkeypatch, no_pictures):
    def refuse(*_, **__):
        pytest.fail("An example must not use the network.")

    monkeypatch.setattr("socket.getaddrinfo", refuse)
    monkeypatch.setattr("socket.socket.connect", refuse)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_the_python_blocks_of_a_page_run(page):
    namespace = {"__name__": "__main__"}
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), namespace)


def test_the_readmes_commands_run_on_the_sample(tmp_path):
    programs = {
        "python train.py ": train.main,
        "tvlds-predict ": predict.main,
        "tvlds-inspect ": inspect.main,
    }
    lines = "".join(blocks(PAGES[0], "sh")).splitlines()
    for line in lines:
        for start, main in programs.items():
            if line.startswith(start):
                arguments = shlex.split(line.removeprefix(start), comments=True)
                main([each.replace("tvlds/sample", f"{ROOT}/tvlds/sample") for each in arguments])
    assert (tmp_path / "runs/sample/report.html").is_file()
    assert (tmp_path / "forecast.csv").is_file()


@pytest.mark.parametrize("module", WITH_EXAMPLES)
def test_the_examples_in_docstrings_hold(module):
    options = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    failed, attempted = doctest.testmod(importlib.import_module(module), optionflags=options)
    assert attempted and not failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_dotted_names_and_the_links_of_a_page_resolve(page):
    text = page.read_text(encoding="utf-8")
    for name in set(re.findall(r"(?<![\w/.-])tvlds((?:\.[A-Za-z_]\w*)+)", text)):
        functools.reduce(getattr, name.split(".")[1:], tvlds)
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", text):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            anchors = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
            assert anchor in anchors, f"{file}#{anchor}"


def test_a_bare_import_loads_nothing_heavy_and_still_finds_submodules():
    script = (
        "import sys, tvlds\n"
        "tvlds.errors.InputError, tvlds.training.rules.Rule, tvlds.pipeline.directory.claim\n"
        "assert not {'torch', 'lightning', 'hydra', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, cwd=ROOT)
