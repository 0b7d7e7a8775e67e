"""The answers that users get: a steady `Result` or a `Plan`, and the diagnosis, saving or capacity in a result.

`base.py` has what they share: how they are shown, saved and exported. `reading.py` reads their files back.
"""
