"""The device watch: each of a site's inverters, compared with its likest siblings.

docs/devices.md gives the method. `series/device_shares.py` says in each interval which devices run.
This package takes a finished day, and `watch.py` is the place to start.

    day         A day is summed up for each device.
    faults      A device is dead, silent or under snow.
    siblings    Its daily energy has made a lasting step against the others'.
    roster      Devices come, go and are renamed, and their usual power is learned.
    report      The `devices` topic, and the map of devices by day.
"""
