import re
import shlex

import pytest

from dpdhw.cli.arguments import parse
from dpdhw.spec.keys import config_keys, sections
from tests.reference_pages import BLOCK, DOCS, TABLES, refreshed

ROOT = DOCS.parent
CODE = [ROOT / folder for folder in ("dpdhw", "examples", "sim", "tests")]
MANUAL = sorted(DOCS.rglob("*.md"))
PAGES = [ROOT / "README.md", *MANUAL, *sorted(page for folder in CODE for page in folder.rglob("README.md"))]
BLOCK_HEADINGS = ["Ports", "Settings", "Behaviour", "Cost and timing", "Limits"]


def name(path):
    return path.relative_to(ROOT).as_posix()


each_page = pytest.mark.parametrize("page", PAGES, ids=name)


def links(page):
    """Each local link's file and anchor."""
    found = re.findall(r"\]\((?!\w+://)([^)#]*)#?([^)]*)\)", page.read_text())
    return [((page.parent / (target or page.name)).resolve(), anchor) for target, anchor in found]


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text())
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_generated_tables_are_fresh():
    texts = [page.read_text() for page in PAGES]
    assert {block[2] for text in texts for block in BLOCK.finditer(text)} == set(TABLES)
    stale = [name(page) for page, text in zip(PAGES, texts, strict=True) if refreshed(text) != text]
    assert not stale, "run `make docs`"


@each_page
def test_links_lead_somewhere(page):
    assert [name(target) for target, _ in links(page) if not target.exists()] == []
    assert [
        (name(file), anchor) for file, anchor in links(page) if anchor and anchor not in anchors(file)
    ] == []


def test_every_page_and_picture_is_linked():
    linked = {target for page in PAGES for target, _ in links(page) if target != page.resolve()}
    files = [*MANUAL, *(DOCS / "images").iterdir()]
    assert [name(file) for file in files if file.resolve() not in linked] == []


def test_pages_that_the_code_names_exist():
    sources = [
        file for folder in CODE for kind in ("py", "j2", "cpp", "h") for file in folder.rglob(f"*.{kind}")
    ]
    named = [
        (name(file), page) for file in sources for page in re.findall(r"docs/[\w/-]+\.md", file.read_text())
    ]
    assert [(source, page) for source, page in named if not (ROOT / page).exists()] == []


@pytest.mark.parametrize("page", sorted((DOCS / "blocks").glob("*.md")), ids=name)
def test_block_pages_have_one_shape(page):
    text = page.read_text()
    assert re.findall(r"(?m)^## (.*)", text) == BLOCK_HEADINGS
    assert re.search(r"```mermaid|!\[", text.partition("\n## ")[0]), (
        "a picture comes before the first heading"
    )


def test_register_page_lists_all_that_is_promised():
    page = (DOCS / "reference" / "registers.md").read_text()
    listed, register = set(), None
    for heading, field in re.findall(r"(?m)^\|[^|]*\| (?:\*\*(\w+)\*\*|(\.\w+))", page):
        register = heading or register
        listed.add(register + field)
    promised = re.findall(
        r"(?m)^(?:register|field) (\S+)", (ROOT / "tests/compatibility/promised.txt").read_text()
    )
    assert promised
    assert set(promised) - listed == set(), "add a core that has them to EXAMPLE_CORES"


@each_page
def test_keys_and_command_lines_exist(page):
    text = page.read_text()
    mentioned = re.findall(rf"[` ]((?:{'|'.join(sections())})\.\w+)(?=`| ?=)", text)
    assert {key for key in mentioned if not key.endswith((".py", ".md"))} <= set(config_keys())
    code = "".join(text.split("```")[1::2]).replace("\\\n", " ")
    for line in re.findall(r"(?m)^(?:\$ )?(?:\.venv/bin/)?dpdhw ([a-z].*)", code):
        parse(shlex.split(line.partition(" | ")[0], comments=True))  # refuses an unknown command or flag
