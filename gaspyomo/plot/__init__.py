"""Pictures of networks and results. Each function takes a matplotlib `ax`, or makes one, and returns it."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
