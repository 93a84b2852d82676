from collections.abc import Callable
from typing import Any

def wrapped(function: Callable[..., Any]) -> Callable[..., Any]: ...
