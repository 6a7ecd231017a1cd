"""The recordings that a folder on the command line stands for."""

from lungwatch.files.sound.folders import check_is_no_folder, with_folders_opened

__all__ = ["check_is_no_folder", "with_folders_opened"]
