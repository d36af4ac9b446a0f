"""Standings for a notebook: plain tables with styles in line, since notebooks strip scripts and style sheets."""

from collections import Counter
from collections.abc import Container, Iterable, Iterator, Sequence
from html import escape

from streamer.engine.messages import BucketUpdate, DriftAlert
from streamer.output.board_text import legend, move_text
from streamer.output.listing import listing_of
from streamer.output.movement import LastUpdate, Movement
from streamer.output.overview import Overview
from streamer.output.remarks import remarks_on
from streamer.output.table import ItemRow, rows_by_item
from streamer.text import amount, counted, printable, printable_name

_LAST_ALERTS, _BAR_PIXELS = 3, 160
_BAND, _BLUE = "background:rgba(127,127,127,.14)", "#3b7dd8"


def as_html(
    boards: Iterable[LastUpdate],
    in_full: Container[str],
    alerts: Sequence[DriftAlert],
    warning: str,
    rows: int,
    rest_is_in: str,
) -> str:
    overview, parts = Overview(), [_paragraph(warning, "color:#d9342b;font-weight:bold")]
    whole = overview.add_all(boards, in_full)
    if overview.boards > len(whole):
        columns = overview.columns(Counter(alert.board for alert in alerts))
        cells = zip(*([_cell(_text(cell), each.is_name) for cell in each.cells] for each in columns), strict=True)
        headings = [(each.heading, each.is_name) for each in columns]
        parts.append(_table(f"{overview.title}; {rest_is_in}", headings, ((row, False) for row in cells)))
    for update, movement in whole:
        parts += _board(update, movement, rows, rest_is_in)
    if len(alerts) > _LAST_ALERTS:
        parts.append(_paragraph(f"The last {_LAST_ALERTS} of {counted(len(alerts), 'alert')}:"))
    parts += (_paragraph(f"Drift alert: {alert.message}") for alert in alerts[-_LAST_ALERTS:])
    # These classes keep Jupyter from reading a name between dollars as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _board(update: BucketUpdate, movement: Movement | None, most: int, rest_is_in: str) -> Iterator[str]:
    listing, by_name = listing_of(update), rows_by_item(update, movement)
    rows, remarks = [by_name[name] for name in listing.order[:most]], remarks_on(update, listing)
    placed = [row for row in rows if row.status != "not placed"]
    axis = (
        min((row.score_low or 0 for row in placed), default=0),
        max((row.score_high or 0 for row in placed), default=0),
    )
    labels = listing.apart()
    names = "rank", "tier", "item", "score", "95% interval", "", "comparisons", *["move"] * bool(movement)
    lines = (
        (_cells(row, axis, labels.get(row.item))[: len(names)], row.status != "not placed" and row.tier % 2 == 0)
        for row in rows
    )
    title = f"Board {printable_name(update.board)} after {counted(update.events, 'event')}"
    yield _table(title, [(name, name == "item") for name in names], lines)
    rest = f"And {len(by_name) - len(rows):,} more; {rest_is_in}." * (len(by_name) > len(rows))
    apart = [
        f"Not yet placed: {each}" for each in (remarks.waiting, remarks.groups) if each and len(placed) < len(rows)
    ]
    notes = [rest, remarks.order, *apart, *remarks.notes, *legend(update, placed, movement)]
    yield _paragraph(" ".join(filter(None, notes)), "font-size:smaller;max-width:46em")


def _cells(row: ItemRow, axis: tuple[float, float], apart: str | None) -> list[str]:
    low, score, high = (each or 0.0 for each in (row.score_low, row.score, row.score_high))
    is_placed, name = not apart, escape(printable_name(row.item)) + "?" * (row.status == "provisional")
    places = (str(row.rank), str(row.tier)) if is_placed else ("", f"<i>{apart}</i>")
    bar = _bar(low, score, high, axis) if is_placed else ""
    figures = f"<b>{score:.0f}</b>", f"{low:.0f} to {high:.0f}", bar, amount(row.comparisons)
    return [*map(_cell, places), _cell(name, True), *map(_cell, figures), _cell(move_text(row.movement) * is_placed)]


def _bar(low: float, score: float, high: float, axis: tuple[float, float]) -> str:
    left, middle, right = (
        round((each - axis[0]) / ((axis[1] - axis[0]) or 1) * _BAR_PIXELS) for each in (low, score, high)
    )
    dot = f'<div style="margin-left:{middle - left - 1}px;width:3px;height:10px;background:{_BLUE}"></div>'
    line = f'<div style="margin-left:{left}px;width:{right - left}px;background:{_BLUE}55">{dot}</div>'
    return f'<div style="width:{_BAR_PIXELS}px">{line}</div>'


def _table(title: str, headings: Iterable[tuple[str, bool]], rows: Iterable[tuple[Iterable[str], bool]]) -> str:
    """Each heading comes with whether it is over names, and each row with whether it is shaded."""
    head = "".join(_cell(heading, is_name, "th") for heading, is_name in headings)
    body = "".join(
        f'<tr style="{_BAND if shaded else "background:none"}">{"".join(cells)}</tr>' for cells, shaded in rows
    )
    caption = f'<caption style="caption-side:top;text-align:left;font-weight:bold">{_text(title)}</caption>'
    return (
        f'<table style="border-collapse:collapse">{caption}<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>'
    )


def _cell(html: str, is_name: bool = False, tag: str = "td") -> str:
    return f'<{tag} style="text-align:{"left" if is_name else "right"};padding:.2em .6em">{html}</{tag}>'


def _paragraph(text: str, style: str = "") -> str:
    return f'<p style="{style}">{_text(text)}</p>' if text else ""


def _text(text: str) -> str:
    return escape(printable(text))
