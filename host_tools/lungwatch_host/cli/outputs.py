"""These are now in `presentation.output_paths`."""

from lungwatch_host.presentation.output_paths import check_can_be_saved, numbered_in_batch

__all__ = ["check_can_be_saved", "numbered_in_batch"]
