"""Rewrite docs/schemas from the code. A test fails until this is run after a change to a message.

scripts/venv python scripts/write_schemas.py
"""

from pathlib import Path

from streamer.output.schemas import documents

FOLDER = Path(__file__).resolve().parent.parent / "docs" / "schemas"

if __name__ == "__main__":
    for name, content in documents().items():
        (FOLDER / name).write_text(content, encoding="utf-8", newline="\n")
