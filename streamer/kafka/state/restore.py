"""From a task's records in the state topic to its boards, as of its last commit."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from operator import xor

from streamer.config.settings import Settings
from streamer.engine.board import Board
from streamer.engine.changes import redo, start_journal
from streamer.engine.state.envelope import checksum_of, decode_state, encode_state
from streamer.engine.state.saved import Saved, State
from streamer.kafka.clients.interface import Partition
from streamer.kafka.state import version_1
from streamer.kafka.state.manifest import Manifest
from streamer.kafka.state.records import BoardChange, Commit, IncompleteError, Key, Stored, is_whole, joined
from streamer.text import counted

_Values = dict[tuple[str | None, int], dict[int, bytes]]
"""The parts of each snapshot and commit, by board and sequence."""


@dataclass
class Restored:
    offsets: dict[Partition, int] = field(default_factory=dict)
    """Empty if the task has no checkpoint."""
    layout: str = ""
    topic_ids: dict[str, str] = field(default_factory=dict)
    boards: list[Board] = field(default_factory=list)
    announced: dict[str, int] = field(default_factory=dict)
    """For each board, the events covered by its last pending update."""
    stream: State = field(default_factory=dict)
    """What the engine keeps beside its boards."""
    settings: str = "{}"
    """As the manifest has them."""


@dataclass
class Epoch:
    """An index of the records that make up a checkpoint."""

    key: Key
    manifest: Manifest | None = None
    sequence: int = 0
    snapshots: dict[str, Stored] = field(default_factory=dict)
    commits: list[Stored] = field(default_factory=list)
    """Oldest first."""
    first: int = 0
    changed: set[str] = field(default_factory=set)
    """The boards for which a commit has changes since their snapshot."""


def restore(
    records: dict[Key, bytes], settings: Settings, meanwhile: Callable[[], None], *, as_stored: bool
) -> tuple[Restored, Epoch | None]:
    """This empties `records` as it goes, to spare memory. `as_stored` keeps the boards under their stored settings."""
    return _restore(records, settings, meanwhile, _Loader, as_stored)


def verify(records: dict[Key, bytes], settings: Settings, meanwhile: Callable[[], None]) -> Restored:
    """Raises what `restore` would, in less time and memory. The boards are left out, but `announced` names them."""
    restored, _ = _restore(records, settings, meanwhile, _Verifier, as_stored=False)
    return restored


def _restore(
    records: dict[Key, bytes],
    settings: Settings,
    meanwhile: Callable[[], None],
    loader_type: type["_Loader"],
    as_stored: bool,
) -> tuple[Restored, Epoch | None]:
    epochs: dict[Key, dict[Key, bytes]] = defaultdict(dict)
    while records:
        key, value = records.popitem()
        epochs[key.manifest()][key] = value
    found = _newest_epoch(epochs)
    if not found:
        return Restored(), None
    epoch, saved = found
    own = epochs.pop(epoch.key)
    epochs.clear()
    manifest = epoch.manifest = Manifest.load(saved, epoch.key.topic)
    restored = Restored(layout=manifest.layout, topic_ids=manifest.topic_ids, settings=manifest.settings)
    stored_settings = manifest.applied_to(settings)
    loader = loader_type(restored, stored_settings, stored_settings if as_stored else settings, meanwhile)
    if saved.version == 1:
        restored.offsets = manifest.unpacked([version_1.offsets_of(saved)])
        for snapshot in version_1.snapshots_of(saved, own):
            loader.load(snapshot, [])
    else:
        values = _whole_values(own)
        own.clear()
        restored.offsets = manifest.unpacked(_open(epoch, values, loader).offsets)
    return restored, epoch


def _newest_epoch(epochs: Mapping[Key, Mapping[Key, bytes]]) -> tuple[Epoch, Saved] | None:
    """The highest that has a commit. Two owners that overlapped may share a number, and one may be far behind."""
    found: list[tuple[Epoch, Saved]] = []
    for key in sorted(epochs, key=lambda key: -key.epoch):
        if found and key.epoch < found[0][0].key.epoch:
            break
        if key in epochs[key]:
            saved = decode_state(epochs[key][key], lambda saved: saved)
            commits = _whole_values({each: value for each, value in epochs[key].items() if each.board is None})
            last = saved.integer("sequence") if saved.version == 1 else max((at for _, at in commits), default=0)
            if last:
                found.append((Epoch(key, sequence=last), saved))
    return max(found, key=lambda each: (each[0].sequence, each[0].key.owner), default=None)


def _whole_values(records: Mapping[Key, bytes]) -> _Values:
    values: _Values = defaultdict(dict)
    for key, value in records.items():
        if key.sequence:
            values[key.board, key.sequence][key.part] = value
    return {at: parts for at, parts in values.items() if is_whole(parts)}


def _open(epoch: Epoch, values: _Values, loader: "_Loader") -> Commit:
    """Loads the boards, and returns the last commit."""

    def take(board: str | None, sequence: int) -> tuple[bytes, Stored]:
        loader.meanwhile()
        if not (parts := values.pop((board, sequence), None)):
            raise IncompleteError(f"it is damaged: commit {sequence:,} is not all there")
        encoded = joined(parts)
        return encoded, Stored(sequence, len(parts), len(encoded), checksum_of(encoded))

    commits: list[Commit] = []
    while not commits or commits[-1].since > commits[0].first:
        encoded, stored = take(None, commits[-1].since - 1 if commits else epoch.sequence)
        commits.append(decode_state(encoded, lambda saved: saved.struct("commit", Commit)))
        epoch.commits.append(stored)
    epoch.commits.reverse()
    last = commits[0]
    epoch.first, loader.restored.stream = last.first, last.stream

    # A later snapshot belongs to a commit that never came.
    written = sorted(
        (sequence, board) for board, sequence in values if board is not None and sequence <= epoch.sequence
    )
    newest = {board: sequence for sequence, board in written}
    for board in last.removed:
        newest.pop(board, None)
    changes: dict[str, list[BoardChange]] = defaultdict(list)
    for commit in reversed(commits):
        for each in commit.changes:
            if each.sequence > newest.get(each.board, epoch.sequence):
                changes[each.board].append(each)
    epoch.changed = set(changes)

    # Checked before any change is redone, since those fit only the right snapshot.
    snapshots = {}
    for board, sequence in newest.items():
        snapshots[board], epoch.snapshots[board] = take(board, sequence)
    if reduce(xor, (each.checksum for each in (*epoch.snapshots.values(), *epoch.commits[:-1])), 0) != last.digest:
        found = counted(len(snapshots), "board")
        raise IncompleteError(f"it is damaged: what was written is not all there, though {found} could be found")
    for board in newest:
        loader.load(snapshots.pop(board), changes.pop(board, []))
    return last


class _Loader:
    def __init__(self, restored: Restored, stored: Settings, wanted: Settings, meanwhile: Callable[[], None]) -> None:
        self.restored, self.meanwhile = restored, meanwhile
        self._stored, self._wanted = wanted if stored == wanted else stored, wanted

    def load(self, snapshot: bytes, changes: list[BoardChange]) -> None:
        self.meanwhile()
        board, announced = decode_state(snapshot, lambda saved: self._redone(saved, changes))
        if board.settings is not self._wanted:
            # As a snapshot at the last commit would have been opened: new settings apply from the next event.
            board = decode_state(encode_state(board.save()), lambda saved: Board.load(saved, self._wanted))
        start_journal(board, len(snapshot), changes[-1].change.weight if changes else 0)
        self.restored.boards.append(board)
        self.restored.announced[board.name] = announced

    def _redone(self, saved: Saved, changes: list[BoardChange]) -> tuple[Board, int]:
        if not changes:
            return Board.load(saved.section("board"), self._wanted), saved.integer("announced")
        board = Board.load(saved.section("board"), self._stored)
        redo(board, [each.change for each in changes], self.meanwhile)
        return board, changes[-1].announced


class _Verifier(_Loader):
    def load(self, snapshot: bytes, changes: list[BoardChange]) -> None:
        self.meanwhile()
        decode_state(snapshot, self._note)

    def _note(self, saved: Saved) -> None:
        board = saved.section("board")
        if not self.restored.announced:
            # All of a task's boards have the same format and window.
            Board.load(board, self._wanted)
        self.restored.announced[board.text("name")] = saved.integer("announced")
