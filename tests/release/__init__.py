"""What a release offered is still offered, and what it stored still opens.

`scripts/record_release.py` runs a release on the inputs in `cases`, and keeps both in `records/COMMIT`. The tests give
the same inputs to today's code, through the same functions, and `compare` the results. Only `internals` looks inside.
"""
