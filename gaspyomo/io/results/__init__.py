"""The answers that users get: a `Result` with any diagnosis, saving or capacity, a `Plan`, or a `Design`.

`base.py` has what they share: how they are shown, saved and exported. `reading.py` reads their files back.
"""
