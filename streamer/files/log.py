"""One open log, in the shape that each reader wants it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from streamer.config.settings import Settings
from streamer.files.text_blocks import text_lines, whole_lines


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

    def line_blocks(self) -> Iterator[bytes]:
        return whole_lines(self.blocks, self.settings.limits.record_size)

    def text_lines(self) -> Iterator[list[str]]:
        lines = (block.splitlines(keepends=True) for block in self.line_blocks())
        return text_lines(self.name, lines, may_be_windows=not self.encoding_is_known)
