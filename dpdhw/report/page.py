"""One self-contained HTML page, built from sections. All text is escaped, and images are inline."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files

from dpdhw import __version__


@dataclass(frozen=True)
class Table:
    """The first column labels the rows. Rows whose numbers are in `marked` stand out."""

    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    marked: Sequence[int] = ()

    def lines(self) -> list[str]:
        """As indented text, for a terminal."""
        rows = [[str(cell) for cell in row] for row in (self.header, *self.rows)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return [
            ("  " + "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])).rstrip()
            for row in rows
        ]


@dataclass(frozen=True)
class Picture:
    """`width` is in CSS pixels; `caption` also serves readers who cannot see the image."""

    content: bytes
    caption: str
    width: int
    media_type: str = "image/png"

    @property
    def uri(self) -> str:
        return f"data:{self.media_type};base64,{base64.b64encode(self.content).decode()}"


@dataclass(frozen=True)
class Verdict:
    """`ok` is None where there is no telling. `word` stands first, in place of "Passed." or "Failed."."""

    ok: bool | None
    text: str
    word: str = ""


@dataclass(frozen=True)
class Facts:
    """Texts, each behind its label."""

    entries: Mapping[str, str]


@dataclass(frozen=True)
class Code:
    text: str


Block = str | Table | Picture | Verdict | Facts | Code  # a string is a paragraph


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Headline:
    """A figure at the top of the page. `ok` says whether it meets its limit, if it has one."""

    label: str
    value: str
    detail: str = ""
    ok: bool | None = None


def render_page(
    title: str,
    subtitle: str,
    sections: Sequence[Section],
    headlines: Sequence[Headline] = (),
    notes: Sequence[str] = (),
    verdicts: Sequence[Verdict] = (),
) -> str:
    """The page's HTML. `verdicts` stand above the headlines, and `notes` are caveats under them."""
    import jinja2

    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    template = environment.from_string(files(__package__).joinpath("page.html").read_text(encoding="utf-8"))
    return template.render(
        title=title,
        subtitle=subtitle,
        sections=sections,
        headlines=headlines,
        notes=notes,
        verdicts=verdicts,
        version=__version__,
    )
