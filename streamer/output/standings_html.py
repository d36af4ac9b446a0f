"""Standings for a notebook: plain tables with styles in line, since notebooks strip scripts and style sheets."""

from collections import Counter
from collections.abc import Container, Iterable, Iterator, Sequence
from html import escape

from streamer.engine.messages import DriftAlert
from streamer.output.board_text import BoardFormat
from streamer.output.movement import LastUpdate
from streamer.output.overview import Overview
from streamer.output.remarks import legend, remarks_on
from streamer.output.rows import ItemRow, ShownList, move_text, shown_list
from streamer.output.views import caption
from streamer.text import amount, counted, printable, printable_name

_LAST_ALERTS, _BAR_PIXELS = 3, 160
_BAND, _BLUE = "background:rgba(127,127,127,.14)", "#3b7dd8"


def as_html(
    boards: Iterable[LastUpdate],
    in_full: Container[str],
    alerts: Sequence[DriftAlert],
    warning: str,
    layout: BoardFormat,
) -> str:
    parts = [_paragraph(warning, "color:#d9342b;font-weight:bold")]
    overview = Overview(layout.choice)
    whole = overview.add_all(boards, in_full)
    if overview.boards > len(whole):
        columns = overview.columns(Counter(alert.board for alert in alerts))
        cells = zip(*([_cell(_text(cell), each.is_name) for cell in each.cells] for each in columns), strict=True)
        headings = [_cell(each.heading, each.is_name, "th") for each in columns]
        parts.append(_table(f"{overview.title}; {layout.rest_is_in}", overview.caption, headings, map(_line, cells)))
    for last in whole:
        parts += _board(shown_list(last, layout.choice.wanted), layout)
    if len(alerts) > _LAST_ALERTS:
        parts.append(_paragraph(f"The last {_LAST_ALERTS} of {counted(len(alerts), 'alert')}:"))
    parts += (_paragraph(f"Drift alert: {alert.message}") for alert in alerts[-_LAST_ALERTS:])
    # These classes keep Jupyter from reading a name between dollars as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _board(shown: ShownList, layout: BoardFormat) -> Iterator[str]:
    update, names = shown.update, shown.listing.printed
    rows = shown.rows_of(names[: layout.rows])
    placed = [row for row in rows if row.is_placed]
    axis = (
        min((row.score_low or 0 for row in placed), default=0),
        max((row.score_high or 0 for row in placed), default=0),
    )
    labels = shown.listing.apart()
    columns = ["rank", "tier", "item", "score", "95% interval", "", "comparisons"]
    if shown.movement:
        columns.append("move")
    headings = [_cell(name, name == "item", "th") for name in columns]
    lines = [_line(_cells(row, axis, labels.get(row.item))[: len(columns)], row.is_shaded) for row in rows]
    title = f"Board {printable_name(update.board)} after {counted(update.events, 'event')}"
    yield _table(title, caption(update, layout.choice), headings, lines)

    remarks, notes = remarks_on(shown), []
    if len(names) > len(rows):
        notes.append(f"And {len(names) - len(rows):,} more; {layout.rest_is_in}.")
    notes += [remarks.left_off, remarks.order]
    if len(placed) < len(rows):
        notes += [f"Not yet placed: {each}" for each in (remarks.waiting, remarks.groups) if each]
    notes += [*remarks.notes, *legend(shown, remarks, placed)]
    yield _paragraph(" ".join(filter(None, notes)), "font-size:smaller;max-width:46em")


def _cells(row: ItemRow, axis: tuple[float, float], apart: str | None) -> list[str]:
    low, score, high = (each or 0.0 for each in (row.score_low, row.score, row.score_high))
    name = escape(printable_name(row.item))
    if row.status == "provisional":
        name += "?"
    return [
        _cell("" if apart else str(row.rank)),
        _cell(f"<i>{apart}</i>" if apart else str(row.tier)),
        _cell(name, is_name=True),
        _cell(f"<b>{score:.0f}</b>"),
        _cell(f"{low:.0f} to {high:.0f}"),
        _cell("" if apart else _bar(low, score, high, axis)),
        _cell(amount(row.comparisons)),
        _cell("" if apart else move_text(row.movement)),
    ]


def _bar(low: float, score: float, high: float, axis: tuple[float, float]) -> str:
    left, middle, right = (
        round((each - axis[0]) / ((axis[1] - axis[0]) or 1) * _BAR_PIXELS) for each in (low, score, high)
    )
    dot = f'<div style="margin-left:{middle - left - 1}px;width:3px;height:10px;background:{_BLUE}"></div>'
    line = f'<div style="margin-left:{left}px;width:{right - left}px;background:{_BLUE}55">{dot}</div>'
    return f'<div style="width:{_BAR_PIXELS}px">{line}</div>'


def _table(title: str, subtitle: str, headings: Iterable[str], lines: Iterable[str]) -> str:
    below = f'<div style="font-weight:normal">{_text(subtitle)}</div>' if subtitle else ""
    above = f'<caption style="caption-side:top;text-align:left;font-weight:bold">{_text(title)}{below}</caption>'
    head = f"<thead><tr>{''.join(headings)}</tr></thead>"
    return f'<table style="border-collapse:collapse">{above}{head}<tbody>{"".join(lines)}</tbody></table>'


def _line(cells: Iterable[str], is_shaded: bool = False) -> str:
    return f'<tr style="{_BAND if is_shaded else "background:none"}">{"".join(cells)}</tr>'


def _cell(html: str, is_name: bool = False, tag: str = "td") -> str:
    return f'<{tag} style="text-align:{"left" if is_name else "right"};padding:.2em .6em">{html}</{tag}>'


def _paragraph(text: str, style: str = "") -> str:
    return f'<p style="{style}">{_text(text)}</p>' if text else ""


def _text(text: str) -> str:
    return escape(printable(text))
