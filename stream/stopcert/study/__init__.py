"""The planner, the simulator and their plots. The commands are the public surface; these modules are not."""

from importlib.util import find_spec
from typing import Literal

from stopcert.core.errors import BadInputError

_EXTRAS = {"plot": ("matplotlib", "matplotlib", "Plots need"), "learn": ("sklearn", "scikit-learn", "--learn needs")}


def require_extra(extra: Literal["plot", "learn"]) -> None:
    """Refuses to go on, and says what to install, if an optional dependency is missing."""
    module, package, who = _EXTRAS[extra]
    if find_spec(module) is None:
        raise BadInputError(
            f'{who} {package}. In stopcert\'s source folder, run: pip install ".[{extra}]" '
            f"(after a pipx install: pipx inject stopcert {package})."
        )
