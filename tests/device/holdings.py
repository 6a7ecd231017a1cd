"""A device's updates, kept in a folder as its service keeps them."""

import time

from lungwatch._protocol.orders import Orders
from lungwatch._updates.holdings import Holdings
from lungwatch_device._storage.shelf import FolderShelf
from tests.samples import moment

NOW = moment(unix_time_s=time.time())


def holdings_in(folder, root, assignment_id="assignment", device_id="device"):
    return Holdings(device_id, root, Orders(assignment_id), FolderShelf(folder))
