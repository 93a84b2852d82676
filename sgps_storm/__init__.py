"""Specification-guided path shortcutting: a preprocessor for the Storm model checker.

`model_checking` stands in for `stormpy.model_checking`; `preprocess` gives the reduced model itself.
"""

# The command imports this file before it can catch Ctrl-C, so each name is imported only when it is first used.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from sgps_storm.api import check_all, explanation, model_checking, preprocess
    from sgps_storm.base.errors import InputError, LimitError, SgpsError, UnsupportedError
    from sgps_storm.base.limits import Limits
    from sgps_storm.base.stats import Stats
    from sgps_storm.base.warning import SgpsWarning
    from sgps_storm.check.reading import hoa, ltl
    from sgps_storm.formats.columns import Columns
    from sgps_storm.fronts import FrontResult
    from sgps_storm.models import LoadedModel, build_model, from_matrix, load
    from sgps_storm.policies import Policy
    from sgps_storm.reduction import Reduction
    from sgps_storm.storm.result import Result
    from sgps_storm.sweep.api import run_sweep
    from sgps_storm.whatif.api import derivatives
    from sgps_storm.whatif.finding import Crossing
    from sgps_storm.whatif.varying import curve, find_crossing

__version__ = "0.3.0"

__all__ = [
    "Columns",
    "Crossing",
    "FrontResult",
    "InputError",
    "LimitError",
    "Limits",
    "LoadedModel",
    "Policy",
    "Reduction",
    "Result",
    "SgpsError",
    "SgpsWarning",
    "Stats",
    "UnsupportedError",
    "build_model",
    "check_all",
    "curve",
    "derivatives",
    "explanation",
    "find_crossing",
    "from_matrix",
    "hoa",
    "load",
    "ltl",
    "model_checking",
    "preprocess",
    "run_sweep",
]

_HOMES = {"Limits": "base.limits", "Stats": "base.stats", "SgpsWarning": "base.warning", "Reduction": "reduction"}
_HOMES |= dict.fromkeys(("LoadedModel", "build_model", "from_matrix", "load"), "models")
_HOMES |= {"ltl": "check.reading", "hoa": "check.reading", "derivatives": "whatif.api"}
_HOMES |= {"Columns": "formats.columns", "Result": "storm.result", "Policy": "policies", "FrontResult": "fronts"}
_HOMES |= {"Crossing": "whatif.finding", "run_sweep": "sweep.api"}
_HOMES |= dict.fromkeys(("curve", "find_crossing"), "whatif.varying")


def __getattr__(name: str) -> object:
    from importlib import import_module

    from sgps_storm.base.float_mode import in_default_mode

    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = "base.errors" if name.endswith("Error") else _HOMES.get(name, "api")
    # Modules compute constants as they are imported.
    return globals().setdefault(name, getattr(in_default_mode(import_module)(f"{__name__}.{home}"), name))


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
