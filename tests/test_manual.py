"""The manual's links lead somewhere, and it lists exactly the public names."""

import re
from importlib import import_module
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.S)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)):
        name, _, anchor = link.partition("#")
        target = page.parent / name if name else page
        assert target.exists() and (not anchor or anchor in anchors(target)), link


def test_the_readme_links_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in prose(PAGES[0])] == []


@pytest.mark.parametrize("module", ["b2fmap", "b2fmap.importers", "b2fmap.server", "b2fmap.vehicle"])
def test_the_public_names_are_those_promised(module):
    (section,) = re.findall(rf"^## `{module}`\n(.*?)(?=^## |\Z)", prose(ROOT / "docs/python.md"), re.M | re.S)
    package = import_module(module)
    assert sorted(re.findall(r"^\| `(\w+)", section, re.M)) == sorted(package.__all__)
    assert all(callable(getattr(package, name)) for name in package.__all__)
