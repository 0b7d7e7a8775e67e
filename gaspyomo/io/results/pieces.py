"""What is to be built and its cost in words, for a design and for a diagnosis."""

from collections.abc import Sequence

from gaspyomo.core.display import amount, counted
from gaspyomo.io.results.tables import Row
from gaspyomo.network.data import NO_CURRENCY
from gaspyomo.network.unit_systems import OURS, Units, significant


def money_text(money: float, unit: str) -> str:
    """Return a sum with its currency, if it has one."""
    return amount(format(money, money_style([money])), "" if unit == NO_CURRENCY else unit)


def piece_text(piece: Row, units: Units = OURS) -> str:
    """Return what is built of a candidate, in words."""
    if piece.get("units"):
        return f"{counted(piece['units'], 'unit')} as {piece['id']!r}"
    if piece.get("length_km"):
        return f"{significant(units.of('length_km')(piece['length_km']), 4)} {units['km'].name} of {piece['id']!r}"
    return repr(piece["id"])


def money_style(sums: Sequence[float]) -> str:
    """Return the format for some sums. Small ones may be meant in millions."""
    return "z,.0f" if max(map(abs, sums), default=0.0) >= 1e5 else "z,.2f"
