"""What `flow` and `spirometry` do alike: find the files, and go through them on every core."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from lungwatch.api.results import FlowPattern, SpirometryReport
from lungwatch.command_line import print_error
from lungwatch.errors import InputError
from lungwatch.files.flow_logs.folders import find_flow_files
from lungwatch.presentation.output_paths import numbered_in_batch
from lungwatch.presentation.wording import NOTICE
from lungwatch_host.parallel import each_in_parallel

_Item = TypeVar("_Item")
_Result = TypeVar("_Result", FlowPattern, SpirometryReport)
_Kept = TypeVar("_Kept")


@dataclass(frozen=True)
class Batch:
    as_json: bool
    plot: Path | None
    jobs: int | None

    def run(
        self,
        items: Sequence[_Item],
        analyse: Callable[[_Item], _Result],
        summary_of: Callable[[_Result], object],
        keep: Callable[[_Item, _Result], _Kept],
    ) -> tuple[list[_Kept], bool]:
        """Prints each result or error. Returns what was kept of each result, and if any failed."""
        if self.plot:
            from lungwatch.presentation.plots.figures import plot_format, save_figure

            plot_format(self.plot)

        def work(index: int) -> tuple[tuple[str, _Kept] | None, InputError | None]:
            """It gives both a result and an error if only the plot failed."""
            done = None
            try:
                result = analyse(items[index])
                text = json.dumps(result.to_dict()) if self.as_json else str(summary_of(result))
                done = text, keep(items[index], result)
                if self.plot:
                    save_figure(numbered_in_batch(self.plot, index + 1, len(items)), result.plot())
            except InputError as error:
                return done, error
            return done, None

        kept, has_error = [], False
        for done, error in each_in_parallel(work, range(len(items)), "Analysing", self.jobs):
            if done:
                print(done[0], flush=True)
                kept.append(done[1])
            if error:
                print_error(error)
                has_error = True
        if kept and not self.as_json:
            print(NOTICE)
        return kept, has_error


def files_in(names: Sequence[str], unit: str | None) -> list[str]:
    """Sound states no unit, so it can be flow only if one is given."""
    found = find_flow_files(names, takes_sound=unit is not None)
    for note in found.notes:
        print_error(note)
    return found.files
