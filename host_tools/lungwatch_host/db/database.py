"""Opening the database, bringing it up to date, and transactions on it."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

import sqlalchemy as sa

from lungwatch.errors import InputError, printable
from lungwatch_host.db.engines import postgres_engine, sqlite_engine
from lungwatch_host.db.tables import FORMAT, metadata

_OLDEST_FORMAT = 5
_RELEASE_OF_OLDEST_FORMAT = "3616ed8"  # it migrates all the earlier ones


class DatabaseError(InputError):
    """The database is unreachable, locked, full or damaged. The transaction may be lost."""


class RejectedError(DatabaseError):
    """The database works, but rejected the data: a broken constraint or a value out of range."""


class Database:
    def __init__(self, place: Path | str, may_create: bool = True) -> None:
        """`place` is a SQLite file or a PostgreSQL URL. An empty one needs `may_create`."""
        self._engine = sqlite_engine(place) if isinstance(place, Path) else postgres_engine(place)
        self.is_shared = not isinstance(place, Path)  # by several workers
        self.name = self._engine.name
        try:
            self._bring_up_to_date(may_create)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._engine.pool.dispose()

    def reading(self) -> AbstractContextManager[sa.Connection]:
        """A read-only transaction, which sees one snapshot throughout."""
        return self._transaction(self._engine.to_read)

    def writing(self) -> AbstractContextManager[sa.Connection]:
        """Takes the exclusive lock first, so what was read still holds when it is written."""
        return self._transaction(self._engine.to_write)

    def ingesting(self) -> AbstractContextManager[sa.Connection]:
        """Excludes `writing`. Workers may run side by side, and lock the rows that they change."""
        return self._transaction(self._engine.to_ingest)

    @contextmanager
    def outside_transaction(self) -> Iterator[sa.Connection]:
        """For VACUUM and its like. The connection is not used again, so its settings may change."""
        with self._engine.pool.connect() as connection:
            try:
                yield connection.execution_options(isolation_level="AUTOCOMMIT")
            finally:
                connection.invalidate()

    @contextmanager
    def _transaction(self, begin: Sequence[str]) -> Iterator[sa.Connection]:
        driver = self._engine.pool.dialect.loaded_dbapi
        try:
            with self._engine.pool.begin() as connection:
                for statement in begin:
                    connection.exec_driver_sql(statement)
                yield connection
        except (sa.exc.DBAPIError, sa.exc.TimeoutError, driver.Error) as error:
            # The driver's first line alone: the rest, and SQLAlchemy's message, quote the data.
            cause = getattr(error, "orig", error)
            first_line = printable(str(cause).partition("\n")[0])
            if isinstance(cause, driver.IntegrityError | driver.DataError):
                raise RejectedError(f"{self.name}: {first_line}") from None
            raise DatabaseError(f"{self.name}: {first_line}") from None

    def _bring_up_to_date(self, may_create: bool) -> None:
        with self.reading() as db:
            found = self._checked_format(db)
        if found == FORMAT:
            return
        if found is None and not may_create:
            # Starting on an empty database would look like a clinic where all is quiet.
            raise DatabaseError(
                f"{self.name}: it is empty; `lungwatch clinic restore` brings back a backup"
            )

        # Only now, since Alembic takes longer to load than most commands to run.
        from alembic import command, config

        settings = config.Config()
        settings.set_main_option("script_location", f"{__package__}:migrations")
        with self.writing() as db:
            settings.attributes["connection"] = db
            # Read again, since another process may have had the lock first.
            if self._checked_format(db) is None:
                # Without `checkfirst`, another program's table of the same name is an error.
                metadata.create_all(db, checkfirst=False)
                command.stamp(settings, "head")
            else:
                command.upgrade(settings, "head")

    def _checked_format(self, db: sa.Connection) -> int | None:
        """None for a new database. A format that cannot be migrated is refused."""
        if not sa.inspect(db).has_table("alembic_version"):
            return None
        found = db.scalar(sa.text("SELECT version_num FROM alembic_version"))
        if found is None:
            return None
        if found in map(str, range(1, _OLDEST_FORMAT)):
            raise DatabaseError(
                f"{self.name}: database of format {found}, this release reads {_OLDEST_FORMAT} "
                f"and later; open it once with release {_RELEASE_OF_OLDEST_FORMAT}. If it is a "
                "backup, restore it with that release and back up again"
            )
        if found not in map(str, range(_OLDEST_FORMAT, FORMAT + 1)):
            raise DatabaseError(
                f"{self.name}: database of format {printable(found)}, "
                f"this release reads up to {FORMAT}; upgrade Lungwatch"
            )
        return int(found)
