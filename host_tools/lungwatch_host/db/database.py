"""Opening the database, bringing it up to date, and transactions on it."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

import sqlalchemy as sa

from lungwatch.errors import InputError, printable
from lungwatch_host.db.engines import postgres_engine, sqlite_engine
from lungwatch_host.db.tables import FORMAT

_VERSION = sa.text("SELECT version_num FROM alembic_version")


class DatabaseError(InputError):
    """The database is away, locked, full or damaged. The transaction may not have happened."""


class RejectedError(DatabaseError):
    """The database is well, and would not take what it was given."""


class Database:
    def __init__(self, place: Path | str, is_new: bool = True) -> None:
        """`place` is a SQLite file or a PostgreSQL URL. Unless `is_new`, it must have tables."""
        self._engine = sqlite_engine(place) if isinstance(place, Path) else postgres_engine(place)
        self.is_shared = not isinstance(place, Path)  # by several workers
        self.name = self._engine.name
        try:
            self._migrate(is_new)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._engine.pool.dispose()

    def reading(self) -> AbstractContextManager[sa.Connection]:
        """One unchanging view."""
        return self._transaction(self._engine.to_read)

    def writing(self) -> AbstractContextManager[sa.Connection]:
        """Shuts out other writers first, so what was read still holds when it is written."""
        return self._transaction(self._engine.to_write)

    def ingesting(self) -> AbstractContextManager[sa.Connection]:
        """Shuts out `writing`. Workers may run side by side, and lock the rows that they change."""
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
            # The driver's first line alone: the rest, and SQLAlchemy's words, quote the data.
            cause = getattr(error, "orig", error)
            is_rejected = isinstance(cause, driver.IntegrityError | driver.DataError)
            words = printable(str(cause).partition("\n")[0])
            raise (RejectedError if is_rejected else DatabaseError)(
                f"{self.name}: {words}"
            ) from None

    def _migrate(self, is_new: bool) -> None:
        with self.reading() as connection:
            has_tables = sa.inspect(connection).has_table("alembic_version")
            found = connection.scalar(_VERSION) if has_tables else None
        if not (found or is_new):
            # Starting on an empty database would look like a clinic where all is quiet.
            raise DatabaseError(
                f"{self.name}: it is empty; `lungwatch clinic restore` brings back a backup"
            )
        if found and found not in map(str, range(1, FORMAT + 1)):
            raise DatabaseError(
                f"{self.name}: database of format {printable(found)}, "
                f"this release reads up to {FORMAT}; upgrade Lungwatch"
            )
        if found != str(FORMAT):
            # Only now, since Alembic takes longer to load than most commands to run.
            from alembic import command, config

            settings = config.Config()
            settings.set_main_option("script_location", f"{__package__}:migrations")
            with self.writing() as settings.attributes["connection"]:
                command.upgrade(settings, "head")
