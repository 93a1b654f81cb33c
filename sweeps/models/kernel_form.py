"""An equation as the kernels take it, derived once and then copied for each thread."""

import threading
from functools import lru_cache

from kernels.layout import Sde
from sweeps.models.equation import Equation
from sweeps.models.programs import remembered, working_copy


def kernel_form(model: Equation) -> Sde:
    """A copy for this thread alone to use."""
    return _kernel_form(model, threading.get_ident())


@lru_cache(maxsize=256)
def _kernel_form(model: Equation, thread: int) -> Sde:
    def derive() -> Sde:
        from sweeps.models import derivation

        return derivation.derive(model)

    sde = remembered(model.to_dict(), derive)
    return sde._replace(program=working_copy(sde.program))
