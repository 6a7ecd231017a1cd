"""Each connection is an open file, and the usual limit is 1,024."""

import resource
from contextlib import suppress

_WANTED_LIMIT = 1 << 17


def allow_many_open_files() -> int:
    """Raises this process's limit as far as it may, and returns the new limit."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _WANTED_LIMIT if hard == resource.RLIM_INFINITY else min(hard, _WANTED_LIMIT)
    with suppress(OSError, ValueError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
    return resource.getrlimit(resource.RLIMIT_NOFILE)[0]
