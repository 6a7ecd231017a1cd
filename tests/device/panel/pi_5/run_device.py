"""`lungwatch-device`, on a computer that says it is a Pi 5."""

import os
from pathlib import Path

from gpiozero.pins import local

from lungwatch_device.cli.main import main
from lungwatch_device.panel import gpio_chip, recovery

if __name__ == "__main__":
    local.get_pi_revision = lambda: 0xC04170
    gpio_chip._DEV, recovery._RETRY_AFTER_S = Path(os.environ["PI_DEV"]), 1
    main()
