"""A device's updates, kept in a folder as its service keeps them."""

import time

from lungwatch.protocol.orders import Orders
from lungwatch.protocol.updates.installed import InstalledUpdates
from lungwatch_device.storage.updates import FolderStorage
from tests.samples import moment

NOW = moment(unix_time_s=time.time())


def installed_in(folder, root, assignment_id="assignment", device_id="device"):
    return InstalledUpdates(device_id, root, Orders(assignment_id), FolderStorage(folder))
