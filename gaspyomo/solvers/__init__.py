"""The solvers as users call them: the plug-ins, and one solve from its start to a verified answer."""

import lazy_loader

__getattr__, _, _ = lazy_loader.attach_stub(__name__, __file__)
