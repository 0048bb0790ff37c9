import re

import pytest

import cfs_planner

from test.reference import DOCS, RECORDS, refreshed

PAGES = [*sorted(DOCS.parent.glob("*.md")), *sorted(DOCS.glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)


def test_every_setting_is_in_a_table_that_is_current():
    texts = [page.read_text() for page in PAGES]
    assert texts == [refreshed(text) for text in texts], "run: python -m test.reference"
    assert sorted(re.findall(r"<!-- ([A-Z]\w+) -->", "".join(texts))) == [record.__name__ for record in RECORDS]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_the_python_examples_print_what_their_comments_say(page, capsys):
    for code in blocks(page, "python"):
        exec(code, {})
        assert capsys.readouterr().out.splitlines() == re.findall(r"print\(.*\)  # (.*)", code)


def test_the_scene_in_the_docs_is_driven_and_planned(tmp_path):
    (tmp_path / "scene.yaml").write_text(blocks(DOCS / "scenes.md", "yaml")[0])
    scene = cfs_planner.load_scene(tmp_path / "scene.yaml")
    assert (cfs_planner.drive(scene).status, scene.plan().status) == ("reached", "converged")


def test_every_public_name_is_documented():
    assert [name for name in cfs_planner.__all__ if f"`{name}" not in (DOCS / "python.md").read_text()] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = [link.partition("#") for link in re.findall(r"\]\((?!http)([^)]+)\)", page.read_text())]
    for file, _, anchor in links:
        target = page.parent / file if file else page
        assert target.exists()
        assert not anchor or anchor in [
            re.sub(r"[^\w -]", "", title).lower().replace(" ", "-")
            for title in re.findall(r"^#+ (.*)", target.read_text(), re.M)
        ]
