"""Writing a file so that it is either whole or as it was."""

import os
import secrets
from pathlib import Path

from streamer.errors import StreamerError


def write_atomically(path: Path, content: bytes) -> None:
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    try:
        try:
            with draft.open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise StreamerError(f"cannot write {path}: {error.strerror}") from None
