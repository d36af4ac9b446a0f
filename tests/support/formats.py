"""Writing one list of records in each format that has columns, as a user's tools would."""

import csv
import io
import json

import openpyxl
import pyarrow as pa
import pyarrow.parquet


def _columns(records):
    return list(dict.fromkeys(key for record in records for key in record))


def _rows(records):
    """With a header, and with lists as JSON."""
    columns = _columns(records)
    rows = [[record.get(column) for column in columns] for record in records]
    return [columns, *([json.dumps(cell) if isinstance(cell, list) else cell for cell in row] for row in rows)]


def _text_table(records, delimiter):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(_rows(records))
    return text.getvalue()


def _workbook(records):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in _rows(records):
        book.active.append(row)
    book.save(file)
    return file.getvalue()


def _arrow_table(records):
    """A column has one type, so each place of a ranking is a list."""
    columns = {column: [record.get(column) for record in records] for column in _columns(records)}
    for row, ranking in enumerate(columns.get("ranking", ())):
        if ranking:
            columns["ranking"][row] = [place if isinstance(place, list) else [place] for place in ranking]
    return pa.table(columns)


def _parquet(records):
    file = io.BytesIO()
    pyarrow.parquet.write_table(_arrow_table(records), file)
    return file.getvalue()


def _arrow(records):
    table, file = _arrow_table(records), io.BytesIO()
    with pa.ipc.new_file(file, table.schema) as writer:
        writer.write_table(table)
    return file.getvalue()


WRITERS = {
    "jsonl": lambda records: "".join(f"{json.dumps(record)}\n" for record in records),
    "json": lambda records: json.dumps(records, indent=1),
    "csv": lambda records: _text_table(records, ","),
    "tsv": lambda records: _text_table(records, "\t"),
    "xlsx": _workbook,
    "parquet": _parquet,
    "arrow": _arrow,
}
