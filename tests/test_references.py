"""The manual's references agree with the code."""

import re
from pathlib import Path

import pytest

from decomp_ensemble.settings.schema import Settings
from decomp_ensemble.study.runs import Study
from docs.tools.generate import regenerated
from docs.tools.settings_tables import keys

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path.read_text("utf-8") for path in sorted(ROOT.glob("docs/*.md"))}


@pytest.mark.slow
@pytest.mark.parametrize("page", [name for name, text in PAGES.items() if "\n<!-- generated: " in text])
def test_the_generated_parts_are_current(page):
    assert PAGES[page] == regenerated(PAGES[page]), "Run: python -m docs.tools.generate"


def test_every_setting_and_every_key_of_a_study_has_a_row_with_its_docstring():
    rows = (PAGES["settings.md"] + PAGES["reading.md"]).splitlines()
    for name, _, description in (*keys(Settings), *keys(Study)):
        assert description, f"{name} needs a docstring under its field"
        assert sum(row.startswith(f"| `{name}` |") and description in row for row in rows) == 1, name


def test_the_bibliography_has_every_author_who_is_cited():
    sources = [ROOT / "README.md", *ROOT.glob("configs/*.yaml"), *ROOT.glob("decomp_ensemble/**/*.py")]
    text = "\n".join([*PAGES.values(), *(path.read_text("utf-8") for path in sources)])
    cited = set(re.findall(r"([A-Z][\w-]+)\s+et al\b", text))
    listed = {name.split()[-1] for name in re.findall(r"^- \*\*(.+?)\*\*", PAGES["bibliography.md"], re.MULTILINE)}
    assert "Zhu" in cited
    assert cited <= listed


@pytest.mark.parametrize("page", ["README.md", "CHANGELOG.md", "CONTRIBUTING.md"])
def test_links_outside_the_manual_lead_to_files_and_headings(page):
    """Sphinx checks those of the manual."""
    links = re.findall(r"\]\((?!https?:)([^)#]+)#?([^)]*)\)", (ROOT / page).read_text("utf-8"))
    assert links
    for path, anchor in links:
        assert (ROOT / path).exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.+)", (ROOT / path).read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in headings], path


def test_the_source_files_that_the_architecture_names_exist():
    files = [
        f"/{path.relative_to(ROOT).as_posix()}"
        for top in ("decomp_ensemble", "tests", "docs")
        for path in (ROOT / top).rglob("*.py")
    ]
    named = re.findall(r"`([\w/]+\.py)`", (ROOT / "CONTRIBUTING.md").read_text("utf-8"))
    assert named
    assert [name for name in named if not any(file.endswith(f"/{name}") for file in files)] == []
