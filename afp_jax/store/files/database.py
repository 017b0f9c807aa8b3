"""The SQLite file of an index: its schema, its format version, and transactions on it."""

import contextlib
import os
import shutil
import sqlite3
import tempfile
import urllib.parse
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePath

from afp_jax.errors import DamageError, StoreError
from afp_jax.store.files.records import Record

FORMAT = 3
APPLICATION_ID = int.from_bytes(b"afpj")
BUSY_SECONDS = 60

# The journal is SQLite's default, not WAL: WAL needs a writable folder even to read, and no network drive has it.
SCHEMA = f"""
PRAGMA application_id = {APPLICATION_ID};
CREATE TABLE settings (json TEXT NOT NULL, checksum INTEGER NOT NULL, revision BLOB NOT NULL);
CREATE TABLE shards (name TEXT PRIMARY KEY, rows INTEGER NOT NULL, live_rows INTEGER NOT NULL);
CREATE TABLE tracks (
    name BLOB PRIMARY KEY, seconds REAL NOT NULL, title TEXT, artist TEXT, stamp TEXT NOT NULL, digest TEXT NOT NULL,
    shard TEXT NOT NULL, first_row INTEGER NOT NULL, rows INTEGER NOT NULL, checksum INTEGER NOT NULL,
    record_checksum INTEGER NOT NULL
);
CREATE INDEX tracks_by_digest ON tracks (digest);
CREATE INDEX tracks_by_shard ON tracks (shard, first_row);
"""
# An index that lacks these gets them with its next change. A shard is pending while its files may lag behind a commit.
ADDITIONS = """
ALTER TABLE tracks ADD COLUMN fields TEXT NOT NULL DEFAULT '';
CREATE TABLE pending (shard TEXT PRIMARY KEY);
"""
# SQLite gives these for a limit or a refusal of the system. Any other error of its is damage.
_OF_THE_SYSTEM = ("FULL", "IOERR", "READONLY", "CANTOPEN", "BUSY", "NOMEM", "PERM", "PROTOCOL", "NOLFS", "LOCKED")


class Database:
    """One open transaction."""

    def __init__(self, path: Path, connection: sqlite3.Connection) -> None:
        self._path = path
        self.execute = connection.execute

    def records(self, clause: str = "ORDER BY name", *values: object) -> list[Record]:
        try:
            return [Record.from_sql(row) for row in self.execute(f"SELECT * FROM tracks {clause}", values)]
        except (TypeError, ValueError, OverflowError) as error:
            raise damaged(self._path, "a track's record cannot be read") from error

    def record(self, name: str) -> Record | None:
        return next(iter(self.records("WHERE name = ?", os.fsencode(name))), None)

    def file_lengths(self) -> list[tuple[bytes, float]]:
        """Lists the name and the seconds of each track that came from a file. It is far quicker than `records`."""
        columns = "CAST(IFNULL(name, '') AS BLOB), CAST(IFNULL(seconds, 0) AS REAL)"
        return self.execute(f"SELECT {columns} FROM tracks WHERE stamp != ''").fetchall()

    def shard_sizes(self) -> dict[str, int]:
        rows = self.execute("SELECT CAST(name AS TEXT), CAST(rows AS INTEGER) FROM shards ORDER BY rowid")
        return {name or "": size or 0 for name, size in rows}

    def pending(self) -> set[str]:
        rows = self.execute("SELECT CAST(shard AS TEXT) FROM pending") if self._has_additions() else []
        return {name or "" for (name,) in rows}

    def insert(self, records: Iterable[Record]) -> None:
        """Adds tracks whose shards are listed already."""
        for record in records:
            values = record.to_sql()
            self.execute(f"INSERT INTO tracks VALUES ({', '.join('?' * len(values))})", values)
            self.execute("UPDATE shards SET live_rows = live_rows + ? WHERE name = ?", (record.rows, record.shard))

    def create_schema(self) -> None:
        for statement in (SCHEMA + ADDITIONS).split(";"):
            self.execute(statement)

    def migrate(self) -> None:
        for statement in [] if self._has_additions() else ADDITIONS.split(";"):
            self.execute(statement)

    def format(self) -> int:
        return int(self.execute("PRAGMA user_version").fetchone()[0])

    def check_format(self) -> None:
        version, (application_id,) = self.format(), self.execute("PRAGMA application_id").fetchone()
        if application_id != APPLICATION_ID or version < 1:
            raise damaged(self._path, "its header is not an index's")
        if version > FORMAT:
            raise StoreError(f"{self._path.parent}: the index has format {version}, so it needs a newer afp-jax")

    def check_integrity(self) -> None:
        (verdict,) = self.execute("PRAGMA integrity_check(1)").fetchone()
        if verdict != "ok":
            raise damaged(self._path, " ".join(verdict.split()))

    def revision(self) -> object:
        """Changes with every commit."""
        return self.execute("SELECT revision FROM settings").fetchone()

    def _has_additions(self) -> bool:
        return bool(self.execute("SELECT 1 FROM sqlite_master WHERE name = 'pending'").fetchone())


def damaged(path: Path, cause: object) -> DamageError:
    """Makes the error for a database that cannot be trusted."""
    return DamageError(f"{path}: the index's database is damaged ({cause}); `afp repair` rebuilds it")


@contextlib.contextmanager
def transaction(path: Path, write: bool = False) -> Iterator[Database]:
    """While a reader's transaction is open, no commit lands, so the shards that it names are all there."""
    try:
        with _recovered(path) as source, contextlib.closing(_connect(source)) as connection:
            if write and path.stat().st_size == 0:  # Only an empty file takes this, and only outside a transaction.
                connection.execute("PRAGMA auto_vacuum = FULL")
            connection.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            yield Database(path, connection)
            if write:
                connection.execute(f"PRAGMA user_version = {FORMAT}")
                connection.execute("UPDATE settings SET revision = randomblob(8)")
            connection.execute("COMMIT")
    except (sqlite3.Error, UnicodeDecodeError) as error:
        name = getattr(error, "sqlite_errorname", "")
        if name.removeprefix("SQLITE_").startswith(_OF_THE_SYSTEM):
            raise StoreError(f"{path}: cannot {'write' if write else 'read'} the index: {error}") from error
        raise damaged(path, error) from error


def uri_of(path: PurePath) -> str:
    r"""Names an absolute path to SQLite, which wants a server's name in the path and not as the URI's host.

    >>> from pathlib import PureWindowsPath
    >>> uri_of(PureWindowsPath(r"\\nas\music\a?.sqlite")), uri_of(PureWindowsPath(r"C:\a b"))
    ('file:////nas/music/a%3F.sqlite', 'file:///C:/a%20b')
    """
    posix = path.as_posix()
    return "file://" + urllib.parse.quote(os.fsencode(posix if posix.startswith("/") else f"/{posix}"), safe="/:")


def _connect(path: Path) -> sqlite3.Connection:
    # `mode=rw` never creates the file, and falls back to reading where it cannot write.
    uri = f"{uri_of(path.absolute())}?mode=rw"
    connection = sqlite3.connect(uri, timeout=BUSY_SECONDS, isolation_level=None, uri=True)
    connection.text_factory = lambda text: text.decode(errors="replace")
    connection.execute("PRAGMA trusted_schema = OFF")
    return connection


@contextlib.contextmanager
def _recovered(path: Path) -> Iterator[Path]:
    """`path`, or a private copy if a writer died mid-commit and the index is too read-only to roll back in place."""
    journal = path.with_name(f"{path.name}-journal")
    if journal.exists() and _needs_rollback(path):
        with tempfile.TemporaryDirectory() as folder:
            shutil.copyfile(journal, Path(folder, journal.name))
            yield Path(shutil.copyfile(path, Path(folder, path.name)))
    else:
        yield path


def _needs_rollback(path: Path) -> bool:
    try:
        with contextlib.closing(_connect(path)) as connection:
            connection.execute("PRAGMA schema_version")
    except sqlite3.OperationalError:
        if os.access(path, os.W_OK) and os.access(path.parent, os.W_OK):
            raise
        return True
    return False
