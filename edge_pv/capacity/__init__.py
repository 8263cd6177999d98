"""The capacity watch: a site's power over what its references lead one to expect.

After He and Sheng (2026). docs/capacity.md gives the method and where it departs from theirs.
The files, in the order in which a day passes through them:

    monitor, gather, day    A finished day is taken from the site's window.
    reference, clear_days   Its K is measured against each reference, and against the array model.
    reductions, shape       Outages, ceilings and new shade are taken from the array's state.
    series, steps           Each reference's daily K is searched for a step.
    site_step               The references' steps are taken together.
    verdict                 The step is a change of capacity (`features`, `classifier`), a cleaning
                            (`soiling`), or neither.
    reference_step          Or it is a reference that has changed.
    changes, record         What is found is added to the standing capacity and the daily K.
    event, report           It is reported.

`watch.py` takes a day from its K to its events, so it is the place to start. `screening`,
`sensor_gain` and `expected` are the parts of `reference`, and `state` stores a watch. The site's
own clear days are `own` in the code, and `envelope` in payloads.

K is kept as its log. A `Series` holds it over the standing capacity, so that it is near 0 until the
next change. The `Record` holds it with all changes left in, as users see it.
"""
