"""The examples in the manual run. Those of one page share their names, as they would for a reader."""

import re
import shlex
import sys
from contextlib import nullcontext
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import orelink
from orelink import catalogue, command

ROOT = Path(__file__).parent.parent
PAGES = {
    str(page.relative_to(ROOT)): page.read_text(encoding="utf-8")
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}


def examples(language):
    return {
        name: code for name, text in PAGES.items() if (code := re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL))
    }


@pytest.mark.parametrize("page", examples("python"))
def test_the_examples_of_a_page_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}

    with pytest.warns(orelink.OrelinkWarning, match="Density") if page == "docs/fitting.md" else nullcontext():
        for example in examples("python")[page]:
            exec(compile(example, page, "exec"), names)
    plt.close("all")


def test_the_commands_run(tmp_path, monkeypatch):
    """But for the studies, which tests/diagrams runs, and the installations and the benchmark."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", [])
    monkeypatch.setattr("sys.path", list(sys.path))
    lines = "".join("".join(blocks) for page, blocks in examples("sh").items() if "studies" not in page).splitlines()

    for line in (line for line in lines if "pip install" not in line):
        program, *arguments = shlex.split(line)
        assert program == "orelink"
        command.main(arguments)

    assert (tmp_path / "results" / "report.html").exists()


@pytest.mark.parametrize("study", command.shipped_diagrams())
def test_each_study_has_a_page_with_a_picture_and_a_test_that_runs_its_command(study):
    page, tests = (
        f"docs/studies/{study}.md",
        "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("tests/*/test_*.py")),
    )

    assert examples("sh")[page] == [f"orelink run {study}\n"]
    assert f"pictures/{study}.png" in PAGES[page]
    assert re.search(rf'(run\(\s*|"run", )"{study}"', tests)


@pytest.mark.parametrize("library", catalogue.LIBRARIES)
def test_the_block_reference_is_current(library):
    assert PAGES[f"docs/reference/{library}.md"] == catalogue.as_markdown(library) + "\n"


def test_every_link_leads_somewhere():
    for page, text in PAGES.items():
        for target, _, anchor in (link.partition("#") for link in re.findall(r"\]\((?!https:)([\w./#-]+)\)", text)):
            path = (ROOT / page).parent / target if target else ROOT / page
            assert path.is_file(), (page, target)
            if anchor:
                titles = re.findall(r"(?m)^#+ (.*)", path.read_text(encoding="utf-8"))
                assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-").lower() for title in titles], (
                    page,
                    anchor,
                )
