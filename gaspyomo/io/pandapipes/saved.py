"""A network that `pandapipes.to_json` saved.

Its loader imports and calls whatever a file names. So it gets only tables and a fluid, checked first.
"""

import json
import re
import warnings
from collections.abc import Mapping
from typing import Any

from gaspyomo.base import limits
from gaspyomo.base.errors import InputError
from gaspyomo.base.fields import brief
from gaspyomo.base.files import parse_json
from gaspyomo.io.notes import left_out
from gaspyomo.io.pandapipes.library import pandapipes
from gaspyomo.io.pandapipes.reader import to_case

CLASSES = {  # by module, both as patterns
    r"pandas(\.core\.(frame|series))?": "DataFrame|Series",
    r"numpy": r"array|ndarray|bool_?|u?int\d+|float\d+",
    r"builtins": "tuple",
    r"pandapipes\.pandapipes_net": "pandapipesNet|Sector",
    r"pandapipes\.properties\.fluids": "Fluid|FluidProperty(InterExtra|Constant|Linear|Polynominal|Sutherland)",
    r"pandapipes\.std_types\.std_type(_class)?": "PumpStdType",
    r"pandapipes\.component_models\.\w+_component": "[A-Z][A-Za-z]+",
}
NOT_NEEDED = "controller", "output_writer", "user_pf_options"


def is_saved_net(document: Any) -> bool:
    """Say if JSON is a pandapipes network."""
    return isinstance(document, dict) and document.get("_class") == "pandapipesNet"


def read_saved_net(document: dict[str, Any], overrides: Mapping[str, float | str]) -> dict[str, Any]:
    """Return a saved network as the plain data of a case."""
    library, content = pandapipes(), _unpacked(document.get("_object"))
    if not isinstance(content, dict):
        raise InputError("not a valid pandapipes network: it has no tables")
    if _has_rows(content.get("controller")):
        left_out("controllers")
    kept = {key: value for key, value in content.items() if key not in NOT_NEEDED and not key.startswith("res_")}
    for key in kept.keys() & {"std_type", "std_types"}:  # a pipe has its own dimensions; a pump only names its curve
        types = _unpacked(kept.pop(key))
        if _has_rows(content.get("pump")) and isinstance(types, dict):
            kept[key] = {"pump": types.get("pump", {})}
    if isinstance(friction := (_unpacked(content.get("user_pf_options")) or {}), dict):
        model = friction.get("friction_model")
        kept["user_pf_options"] = {"friction_model": model} if isinstance(model, str) else {}
    _require_known(document := document | {"_object": kept}, 0)
    try:
        with warnings.catch_warnings(action="ignore"):
            net = library.from_json_string(json.dumps(document), convert=True)
    except Exception as error:  # pandapipes lets through whatever a broken table causes
        raise InputError(f"not a valid pandapipes network ({type(error).__name__}: {str(error)[:200]})") from None
    return to_case(net, overrides)


def _has_rows(table: Any) -> bool:
    return bool(re.search(r'"data":\s*\[\[', str(table)))


def _unpacked(value: Any) -> Any:
    """Objects are saved as JSON inside a string."""
    return parse_json(value) if isinstance(value, str) and value.lstrip().startswith(("{", "[")) else value


def _require_known(value: Any, depth: int) -> None:
    limits.require_at_most(depth, limits.NESTING, "levels of nesting")
    if isinstance(value, dict) and ("_module" in value or "_class" in value):
        module, name = str(value.get("_module")), str(value.get("_class"))
        if not any(re.fullmatch(home, module) and re.fullmatch(known, name) for home, known in CLASSES.items()):
            raise InputError(
                f"it names {brief(f'{module}.{name}')}, which is not loaded from a file; see from_pandapipes"
            )
        value = value | {"_object": _unpacked(value.get("_object"))}
        if module.startswith("pandas") and not isinstance(value["_object"], dict):  # text would be taken for a path
            raise InputError("not a valid pandapipes network: a table holds no data")
    for inner in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
        _require_known(inner, depth + 1)
