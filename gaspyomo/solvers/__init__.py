"""The solvers as users call them: the plug-ins, and one solve from its start to a verified answer."""
