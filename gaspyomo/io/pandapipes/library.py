"""pandapipes itself, and what it assumes."""

import importlib
from typing import Any

from gaspyomo.base.errors import InputError
from gaspyomo.base.units import ATMOSPHERE


def pandapipes() -> Any:
    """Return the module."""
    try:
        return importlib.import_module("pandapipes")
    except ImportError:
        raise InputError("this needs pandapipes: pip install 'gaspyomo[pandapipes]'") from None


def air_pressure(height: float) -> float:
    """Return the pressure in bar that pandapipes' gauge pressures count from: the standard atmosphere's."""
    return float(ATMOSPHERE * (1 - 0.0065 * min(height, 40_000) / 288.15) ** 5.255)
