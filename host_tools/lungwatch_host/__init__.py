"""The `lungwatch` command, the clinic and training, and three of the commands as functions.

Research software, not a certified medical device.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from lungwatch_host.api.adaptation import Adaptation, adapt
    from lungwatch_host.api.before_after import BeforeAfterStudy, before_after_study
    from lungwatch_host.api.evaluation import Evaluation, evaluate

__all__ = [
    "Adaptation",
    "BeforeAfterStudy",
    "Evaluation",
    "adapt",
    "before_after_study",
    "evaluate",
]

# Loaded at first use, since every command imports this package and few need these.
_MODULE_OF = {
    "Adaptation": "adaptation",
    "BeforeAfterStudy": "before_after",
    "Evaluation": "evaluation",
    "adapt": "adaptation",
    "before_after_study": "before_after",
    "evaluate": "evaluation",
}


def __dir__() -> list[str]:
    return list(__all__)


if not TYPE_CHECKING:  # or a type checker would take any name

    def __getattr__(name: str) -> object:
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'lungwatch_host' has no attribute '{name}'")
        return getattr(_import_module(f"lungwatch_host.api.{_MODULE_OF[name]}"), name)
