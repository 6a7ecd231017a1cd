"""The `lungwatch-device` service. It has no public Python interface.

`service/loop.py` drives it all: `measurement` guides the patient and records from `sensors`, the
shared `lungwatch.pipeline` analyses the sound, `storage` saves the reading, and the shared
`lungwatch.protocol.delivery` sends it, if there is a clinic. `panel` and `web` show each step, on
the lights and on the patient's page. To add a sensor, start at `sensors/interface.py`.
"""
