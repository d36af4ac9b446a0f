"""One open log, in the shape that each reader wants it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from streamer.config.settings import Settings
from streamer.files.text_blocks import split_lines, text_lines


@dataclass(frozen=True)
class Log:
    name: str
    blocks: Iterator[bytes]
    """Unzipped, and in UTF-8 if the format is text."""
    settings: Settings
    encoding_is_known: bool
    is_file: bool
    """False for a pipe, which may never end."""
    on_share: Callable[[float], None]

    def byte_lines(self) -> Iterator[list[bytes]]:
        return split_lines(self.blocks, self.settings.limits.record_size)

    def text_lines(self) -> Iterator[list[str]]:
        return text_lines(self.name, self.byte_lines(), may_be_windows=not self.encoding_is_known)
