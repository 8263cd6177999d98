"""The device watch: each of a site's inverters, compared with its likest siblings.

docs/devices.md gives the method. `series/device_shares.py` says in each interval which devices run.
This package takes a finished day, and `watch.py` is the place to start.

    device      What is kept of a device, and what is reported of it.
    day         A day is summed up for each device.
    faults      A device is dead, silent or under snow.
    steps       Its daily energy has made a lasting step against its `siblings`' energy, which
                changes its `losses`.
    roster      Devices come, go and are renamed, and their usual power is learned.
    site        The capacity watch is told, and the events are made.
    report      The `devices` topic, and the map of devices by day.
"""
