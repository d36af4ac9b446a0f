"""Every file that a command writes.

A name means what it means to the shell's `>`: links are followed, pipes and devices are written to, and a file keeps
its mode, its owner and its other names. Beyond that, a file is replaced atomically wherever that changes none of these.
"""

import errno
import os
import secrets
import stat
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from io import FileIO
from pathlib import Path

from streamer.errors import ConfigError, StreamerError

_MOST_LINKS = 40
_ACCESS_LIST = "system.posix_acl_access"
# A file may be writable and yet not replaceable: its folder is closed, its owner or attributes are not ours to give,
# or it is a mount point, as a single file in a container is.
_IRREPLACEABLE = {errno.EACCES, errno.EPERM, errno.EROFS, errno.EINVAL, errno.ENOTSUP, errno.EBUSY, errno.EXDEV}


def check_output(path: Path | None, others: Iterable[Path | int | None]) -> None:
    """Refuse before the work starts what could only fail, or destroy an input, at its end.

    `others` are the inputs and the other outputs, by name or by descriptor. Nothing is opened, since the reader of a
    named pipe would take that for the whole output.
    """
    if path is None:
        return
    with _explaining_faults(path):
        old, target = _status(path), _follow_links(path)
        # /dev/null and a terminal can take any number of outputs.
        shareable = old is not None and stat.S_ISCHR(old.st_mode)
        if not shareable and _identity(path) in (_identity(each) for each in others if each is not None):
            raise ConfigError(f"{path} is also an input or another output; choose another name")
        if path.is_dir() or not target.parent.is_dir():
            raise ConfigError(f"cannot write {path}: {'it is a folder' if path.is_dir() else 'no such folder'}")
        descriptor = _descriptor(target)
        place = path if old else target.parent
        if descriptor is not None:
            os.write(descriptor, b"")
        elif not os.access(place, os.W_OK):
            read_only = hasattr(os, "statvfs") and os.statvfs(place).f_flag & os.ST_RDONLY
            code = errno.EROFS if read_only else errno.EACCES
            raise OSError(code, os.strerror(code))


def is_stream(path: Path) -> bool:
    """Whether `path` is a pipe, a device or an open descriptor, and so can only be written to, never replaced."""
    with _explaining_faults(path):
        old = _status(path)
        return _descriptor(_follow_links(path)) is not None or (old is not None and not stat.S_ISREG(old.st_mode))


@contextmanager
def writing_in_parts(path: Path) -> Iterator[Callable[[bytes], None]]:
    """Empties `path`, and gives a function that adds to it at once. What was written stays if the command fails."""
    with _explaining_faults(path):
        descriptor = _descriptor(_follow_links(path))
        # Opened anew, the file behind /dev/stdout would lose what it holds, even after `>>`.
        file = FileIO(path if descriptor is None else os.dup(descriptor), "w")

    def write(content: bytes) -> None:
        with _explaining_faults(path):
            _write_all(file, content)

    try:
        yield write
    finally:
        with _explaining_faults(path):
            file.close()


def write_whole(path: Path, content: bytes) -> None:
    """Makes `content` all that `path` holds. A disk that is full leaves a file as it was."""
    if is_stream(path):
        with writing_in_parts(path) as write:
            write(content)
        return
    with _explaining_faults(path):
        old = _status(path)
        if old is None or old.st_nlink == 1:
            try:
                _replace(_follow_links(path), content, old)
                return
            except OSError as error:
                if old is None or error.errno not in _IRREPLACEABLE:
                    raise
        _overwrite(path, content)


def _replace(target: Path, content: bytes, old: os.stat_result | None) -> None:
    draft = target.with_name(f".streamer-{secrets.token_hex(8)}")
    # Private from the start: whoever opened it before it had the old file's mode could go on reading.
    mode = 0o600 if old else 0o666
    file = FileIO(draft, "x", opener=lambda name, flags: os.open(name, flags, mode))
    try:
        with file:
            if old and os.name == "posix":
                _copy_permissions(target, old, file.fileno())
            _write_all(file, content)
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _copy_permissions(source: Path, old: os.stat_result, draft: int) -> None:
    """The mode comes last, since it grants access to whichever group and access list the draft has by then."""
    new = os.fstat(draft)
    if (new.st_uid, new.st_gid) != (old.st_uid, old.st_gid):
        os.fchown(draft, old.st_uid, old.st_gid)
    wanted, inherited = _extended_attributes(source), _extended_attributes(draft)
    if _ACCESS_LIST in inherited and _ACCESS_LIST not in wanted:
        os.removexattr(draft, _ACCESS_LIST)
    for name, value in wanted.items() - inherited.items():
        os.setxattr(draft, name, value)
    os.fchmod(draft, stat.S_IMODE(old.st_mode))


def _extended_attributes(file: Path | int) -> dict[str, bytes]:
    try:
        names = os.listxattr(file) if hasattr(os, "listxattr") else []
    except OSError as error:
        if error.errno != errno.ENOTSUP:
            raise
        names = []
    return {name: os.getxattr(file, name) for name in names}


def _overwrite(path: Path, content: bytes) -> None:
    """The part that needs new room goes first, so that the old content is untouched if there is none."""
    with FileIO(path, "w", opener=lambda name, flags: os.open(name, flags & ~os.O_TRUNC)) as file:
        size = file.seek(0, os.SEEK_END)
        try:
            _write_all(file, content[size:])
            os.fsync(file.fileno())
        except BaseException:
            file.truncate(size)
            raise
        file.seek(0)
        _write_all(file, content[:size])
        file.truncate(len(content))
        os.fsync(file.fileno())


def _write_all(file: FileIO, content: bytes) -> None:
    rest = memoryview(content)
    while rest:
        rest = rest[os.write(file.fileno(), rest) :]


def _follow_links(path: Path) -> Path:
    """The name at the end of a chain of links, which need not exist. A descriptor's name ends the chain."""
    for _ in range(_MOST_LINKS + 1):
        if _descriptor(path) is not None or not path.is_symlink():
            return path
        path = path.parent / path.readlink()
    raise OSError(errno.ELOOP, os.strerror(errno.ELOOP))


def _descriptor(path: Path) -> int | None:
    """The N of /dev/fd/N, which is where /dev/stdout and the shell's `>(command)` lead."""
    numbered = path.name.isascii() and path.name.isdigit() and len(path.name) < 10
    return int(path.name) if numbered and os.path.realpath(path.parent) == os.path.realpath("/dev/fd") else None


def _status(path: Path) -> os.stat_result | None:
    try:
        return path.stat()
    except (FileNotFoundError, NotADirectoryError):
        return None


def _identity(file: Path | int) -> object:
    """Equal for all names of one file, whether or not it exists yet."""
    with suppress(OSError):
        status = os.fstat(file) if isinstance(file, int) else file.stat()
        return status.st_dev, status.st_ino
    return file if isinstance(file, int) else os.path.realpath(file)


@contextmanager
def _explaining_faults(path: Path) -> Iterator[None]:
    """This includes a broken pipe, which is a quiet end only for what a command prints."""
    try:
        yield
    except OSError as error:
        raise StreamerError(f"cannot write {path}: {error.strerror}") from None
