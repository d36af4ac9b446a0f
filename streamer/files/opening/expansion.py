"""The guard against a small file that unpacks without end: to bytes, to lines, or to files."""

import math
from collections.abc import Iterable, Iterator

from streamer.config.settings import InputSettings
from streamer.errors import StreamerError
from streamer.files.opening.text_blocks import count_lines

_FREE_BYTES, _MOST_SAVED_BYTES = 32_000_000, 128_000_000
_BYTES_AN_EVENT, _BYTES_A_REJECTION = 10_000, 100

# The allowance of lines is counted in blank lines, which are cheap. A line that is parsed in vain costs many of them.
_FREE_LINES, _LINES_A_PARSED_LINE, _LINES_AN_EVENT = 3_000_000, 30, 3000
_FEWEST_LINES_A_PIECE = 20_000


class Expansion:
    """A file may unpack to `input.max_expansion` times its size, and 32 MB more.

    Each event raises that allowance of bytes, so a sound log is read however well it packs, and each rejection lowers
    it. Short lines take long to read for their size, so there is a second allowance, of lines, that works alike.
    """

    def __init__(self, source: str, settings: InputSettings) -> None:
        self._source, self._most, self._most_files = source, settings.max_expansion, settings.max_files
        self._bytes_left, self._lines_left = _FREE_BYTES, float(_FREE_LINES)
        self._files = 0
        self._is_packed = False

    def packed(self, size: int) -> None:
        """So many packed bytes were read from the source, perhaps long before they are unpacked."""
        self._bytes_left += self._most * size

    def consumed(self, size: float) -> None:
        """So many packed bytes were unpacked. They allow as many lines parsed in vain as they allow rejections."""
        self._is_packed = True
        self._lines_left += size * self._most / _BYTES_A_REJECTION * _LINES_A_PARSED_LINE

    def unpacked(self, size: int) -> None:
        self._bytes_left -= size
        if self._bytes_left < 0:
            raise StreamerError(
                f"{self._source} unpacks to more than input.max_expansion ({self._most:,}) times its size, "
                "with few events or none to show for it; if it is sound, raise that limit"
            )

    def decoded(self, events: int, rejections: int) -> None:
        self.passed_over(rejections)
        self._lines_left = max(self._lines_left, min(self._lines_left + _LINES_AN_EVENT * events, _FREE_LINES))
        self._bytes_left = max(self._bytes_left, min(self._bytes_left + _BYTES_AN_EVENT * events, _MOST_SAVED_BYTES))
        self.unpacked(_BYTES_A_REJECTION * rejections)

    def passed_over(self, lines: int) -> None:
        """These lines were parsed one by one, and gave no event."""
        self._lines_left -= _LINES_A_PARSED_LINE * lines

    def counting_lines(self, blocks: Iterable[bytes]) -> Iterator[bytes]:
        """The same text, charged to the allowance. Blocks are cut, so that no piece can overdraw it by much."""
        for block in blocks:
            if not (self._is_packed and block):
                yield block
                continue
            lines = count_lines(block)
            affordable = max(self._lines_left / _LINES_A_PARSED_LINE, _FEWEST_LINES_A_PIECE)
            step = math.ceil(len(block) * affordable / max(lines, affordable))
            for start in range(0, len(block), step):
                if self._lines_left < 0:
                    raise self._too_many_lines()
                piece = block[start : start + step]
                self._lines_left -= lines * len(piece) / len(block)
                yield piece

    def _too_many_lines(self) -> StreamerError:
        return StreamerError(
            f"{self._source} unpacks to too many lines with no event: {_FREE_LINES:,} blank ones, or "
            f"{_FREE_LINES // _LINES_A_PARSED_LINE:,} others, beyond what input.max_expansion ({self._most:,}) "
            "allows for its size; if it is sound, raise that limit"
        )

    def found_files(self, count: int) -> None:
        self._files += count
        if self._files > self._most_files:
            raise self._too_many_files("more files to read than")

    def found_entries(self, count: int) -> None:
        """An archive's entries are all listed before any is chosen, which takes long if they are very many."""
        if count > 10 * self._most_files:
            raise self._too_many_files("over ten times as many entries as")

    def _too_many_files(self, excess: str) -> StreamerError:
        return StreamerError(
            f"{self._source} holds {excess} input.max_files ({self._most_files:,}); "
            "join them into fewer files, or raise that limit"
        )
