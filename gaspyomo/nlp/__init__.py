"""Any Pyomo NLP, compiled to exact sparse derivatives and solved locally. Nothing here knows of gas.

`compiler.py` makes an `Nlp` of a model, `local.py` solves it, and `verify.py` checks the model's values.
"""
