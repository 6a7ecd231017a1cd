"""lungwatch clock"""

import time
from typing import Annotated

import typer

from lungwatch_host.cli.opening import (
    DEFAULT_FOLDER,
    FolderOption,
    YesOption,
    ask_first,
    open_clinic,
)


def clock(
    confirm: Annotated[bool, typer.Option("--confirm", help="Vouch that it is right.")] = False,
    yes: YesOption = False,
    folder: FolderOption = DEFAULT_FOLDER,
) -> None:
    """Say whether this machine's clock is trusted, or confirm it after a long time switched off."""
    with open_clinic(folder) as clinic:
        from lungwatch_host.db.times import last_stored_s
        from lungwatch_host.presentation import times

        with clinic.database.reading() as db:
            clinic.clock.resume_from(last_stored_s(db))
        now = times.clock(time.time())
        if confirm:
            ask_first(f"Is it now {now}? Sound that is too old by this clock will be deleted.", yes)
            clinic.clock.confirm()
        if doubt := clinic.clock.doubt:
            print(f"The clock says {now}, and is in doubt: {doubt}.")
            print("Set it right, or if it is right, run `lungwatch clock --confirm`.")
        else:
            print(f"The clock says {now}, and is trusted.")
