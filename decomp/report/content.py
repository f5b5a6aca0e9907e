"""What a page is made of. Text is always plain text; the template escapes it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from decomp.text import percent, printable


@dataclass(frozen=True)
class Column:
    title: str
    show: Callable[[Any], str] = printable  # on the page; the CSV file has the value itself

    @property
    def is_text(self) -> bool:
        return self.show is printable

    def cell(self, value: Any) -> str:
        return "–" if value is None else self.show(value)


@dataclass(frozen=True)
class Table:
    name: str  # of its file
    caption: str
    columns: Sequence[Column]
    rows: Sequence[Sequence[Any]]
    marked: int | None = None  # the row to highlight
    folded: bool = False  # until the reader opens it


@dataclass(frozen=True)
class Figure:
    name: str
    caption: str
    svg: bytes


Block = str | Table | Figure  # a string is a paragraph


@dataclass(frozen=True)
class Card:
    """One headline figure."""

    title: str
    value: str
    detail: str


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]
    cards: Sequence[Card] = ()


def number(value: float) -> str:
    """Whole from a thousand up, and otherwise with four significant digits."""
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{round(value, 9) + 0.0:,.4g}"


def exact(value: float) -> str:
    return f"{value:,.10g}"


def share(value: float) -> str:
    """What is not nothing never shows as zero."""
    text = "< 0.01 %" if 1e-9 < value < 5e-5 else percent(round(value, 9) + 0.0, 2)
    return text.replace(" ", "\N{NO-BREAK SPACE}")


def seconds(value: float) -> str:
    return f"{value:,.2f}"


def p_value(value: float) -> str:
    return "< 0.001" if value < 0.001 else f"{value:.3f}"


def yes_no(value: bool) -> str:
    return "yes" if value else "no"


def with_margin(value: float, margin: float | None, show: Callable[[float], str]) -> str:
    return show(value) + (f" ± {show(margin)}".replace(" ", "\xa0") if margin else "")
