"""The examples in the manual run. Those of one page share their names, as they would for a reader."""

import importlib
import re
from contextlib import nullcontext
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import orelink

ROOT = Path(__file__).parent.parent
EXAMPLES = {
    page.name: code
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if (code := re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL))
}


@pytest.mark.parametrize("page", EXAMPLES)
def test_the_examples_of_a_page_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}

    with pytest.warns(orelink.OrelinkWarning, match="Density") if page == "fitting.md" else nullcontext():
        for example in EXAMPLES[page]:
            exec(compile(example, page, "exec"), names)
    plt.close("all")


@pytest.mark.parametrize("library", ["signals", "control", "estimation", "coal", "grinding"])
def test_the_manual_lists_every_block(library):
    module = importlib.import_module(f"orelink.blocks.{library}")
    listed = re.findall(r"`(\w+)`", (ROOT / "docs" / "blocks.md").read_text(encoding="utf-8"))

    blocks = {
        name
        for name in module.__all__
        if isinstance(found := getattr(module, name), type) and issubclass(found, orelink.Block)
    }
    assert blocks - set(listed) == set()
