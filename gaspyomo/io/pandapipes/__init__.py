"""To and from pandapipes, a simulator. It is an extra, and is imported only when it is needed."""

from gaspyomo.io.pandapipes.reader import from_pandapipes, is_saved_net, read_saved_net
from gaspyomo.io.pandapipes.writer import to_pandapipes

__all__ = ["from_pandapipes", "is_saved_net", "read_saved_net", "to_pandapipes"]
