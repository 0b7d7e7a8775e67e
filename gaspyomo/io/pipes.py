"""Pipes from formats that state a friction factor, and for formats that need dimensions."""

import math
from typing import Any

from gaspyomo.core.errors import InputError
from gaspyomo.network.elements import MAX_LENGTH_KM, MAX_ROUGHNESS, MIN_DIAMETER_MM, Pipe
from gaspyomo.network.physics.friction import equivalent_roughness, friction_factor
from gaspyomo.network.physics.gas import Gas

USUAL_FRICTION = 0.008


def pipe_keys(
    gas: Gas, length: float, diameter: float, friction: float, drag: float = 0.0, roughness_mm: float | None = None
) -> dict[str, Any]:
    """Return the keys of a pipe, from m. Usual dimensions are kept, with the roughness that gives its friction.

    Where the format's own roughness does not, or none could, the pipe has a `friction_factor`.
    """
    if min(length, friction, drag) < 0:
        raise InputError("its length, friction factor and drag cannot be negative")
    if not (length * friction or drag):
        return {"k": 0.0, "length_km": length / 1000}
    if not 1e-4 <= diameter <= 1e3:
        raise InputError(f"its diameter of {diameter:g} m fits no pipe")
    k = gas.pipe_k(length, diameter, friction) + gas.drag_k(drag, diameter)
    keys: dict[str, Any] = {"k": k, "length_km": tidy(length / 1000)}
    if 1000 * diameter < MIN_DIAMETER_MM or length / 1000 >= MAX_LENGTH_KM:
        return keys
    keys |= {"diameter_mm": tidy(1000 * diameter), "drag": drag or None}
    if not length:
        return keys
    if not 0 < friction <= 10:
        return {"k": k, "length_km": keys["length_km"]}
    if roughness_mm is None and 1e-3 < friction < 0.999 * friction_factor(1.0, MAX_ROUGHNESS):
        return keys | {
            "roughness_mm": tidy(1000 * equivalent_roughness(diameter, friction), 12),
            "friction": "nikuradse",
        }
    if roughness_mm is None or not 0 < roughness_mm <= 999 * MAX_ROUGHNESS * diameter:
        return keys | {"friction_factor": friction}
    is_its_own = math.isclose(friction, friction_factor(1000 * diameter, roughness_mm), rel_tol=1e-9)
    law = {"friction": "nikuradse"} if is_its_own else {"friction_factor": friction}
    return keys | {"roughness_mm": tidy(roughness_mm)} | law


def dimensions(pipe: Pipe, gas: Gas) -> tuple[float, float, float]:
    """Return a length (m), a diameter (m) and a friction factor that give the k of a pipe, its drag included."""
    length = 1000 * (pipe.length_km or 0.0)
    if pipe.diameter_mm and length:
        diameter = pipe.diameter_mm / 1000
    elif length:
        diameter = round((gas.pipe_k(length, 1.0, USUAL_FRICTION) / pipe.k) ** 0.2, 3) or 0.001
    else:
        diameter = 0.8
        length = float(f"{pipe.k / gas.pipe_k(1.0, diameter, USUAL_FRICTION):.3g}")
    return length, diameter, pipe.k / gas.pipe_k(length, diameter, 1.0)


def tidy(value: float, digits: int = 15) -> float:
    """Return a converted value without the noise in its last digits."""
    return float(f"{value:.{digits}g}") + 0.0
