"""From a study and sizes to costs and violations, for many designs and scenarios in one call.

`model` turns a study into arrays, and `assessment` takes one design to its cost. `batch` maps that
over designs and scenarios, and `sharing` spreads the work over the devices.
"""
