"""The engine compiles its loops in the same way as the maths."""

from streamer.maths.compiled import compiled

__all__ = ["compiled"]
