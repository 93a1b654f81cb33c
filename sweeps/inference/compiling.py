"""Compile the kernels ahead of their use, in two processes if none is cached yet."""

import os
import subprocess
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager, nullcontext, suppress

import numpy as np

from sweeps.inference.batch import fit_batch, simulate_batch
from sweeps.inference.filtering import is_gaussian
from sweeps.inference.likelihoods import LikelihoodLike, get_likelihood
from sweeps.inference.observation import LAWS, Law, Observation
from sweeps.inference.stationary import tau
from sweeps.models import BUILTIN, Model

_PARAMS = {"mu": 2.0, "k": 1.0, "D": 0.2}
_SERIES = [1.0, 2.0, 4.0, 3.0, 5.0, 4.0]


def warm_up(
    models: Collection[Model], likelihoods: Collection[LikelihoodLike], laws: Collection[Law] = ()
) -> None:
    """Put in the cache each kernel that these models, kinds of likelihood and error laws use."""
    _compile_without_error(models, {get_likelihood(each).kind for each in likelihoods})
    # All models and laws share two filters, so a plain case of each will do.
    filters = {
        is_gaussian(model, law)
        for model in models
        for law in laws
        if not law.is_none and law.admits(model)
    }
    plain = next(law for law in LAWS.values() if law.has_sigma and not any(law.noise))
    for gaussian in filters:
        model = next(each for each in BUILTIN.values() if is_gaussian(each, plain) == gaussian)
        gaps = np.ones(len(_SERIES) - 1)
        fit_batch(model, [_SERIES], gaps, "exact", observation=Observation(plain))


def _compile_without_error(models: Collection[Model], kinds: Collection[str]) -> None:
    from kernels.cache import cache_directory

    # All models share their kernels, so any built-in one of the same form will do.
    choices = [
        model
        for model in (*models, *BUILTIN.values())
        if model.is_builtin and set(model.parameters) == set(_PARAMS)
    ]
    stand_ins = {
        next(each for each in choices if each.has_closed_form == model.has_closed_form)
        for model in models
    }
    names = sorted([*(model.name for model in stand_ins), *kinds])
    directory = cache_directory()
    marker = directory and directory / f"compiled-{'-'.join(names)}"
    if marker and marker.exists():
        return
    is_cold = directory is not None and not any(directory.glob("compiled-*"))
    with _second_process(names) if is_cold and (os.cpu_count() or 1) > 1 else nullcontext():
        for model in stand_ins:
            fit_batch(model, [[1.0, 2.0, 4.0, 3.0]], np.ones(3), "path_integral")
    _compile_all_but_the_fit(stand_ins, kinds)
    if marker:
        with suppress(OSError):
            marker.touch()


def _compile_all_but_the_fit(models: Collection[Model], kinds: Collection[str]) -> None:
    from kernels.densities import density_for

    for model in models:
        for kind in kinds:
            density_for(kind, model.kernel_form())
        simulate_batch(model, _PARAMS, [1.0], [0])
        tau(model, _PARAMS)


@contextmanager
def _second_process(names: list[str]) -> Iterator[None]:
    """Fill the cache with the other kernels meanwhile. If that fails, they are compiled here."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    command, quiet = [sys.executable, "-m", __name__, *names], subprocess.DEVNULL
    with subprocess.Popen(command, env=environment, stdout=quiet, stderr=quiet) as process:
        try:
            yield
            process.wait()
        finally:
            process.kill()


if __name__ == "__main__":
    _compile_all_but_the_fit(
        [BUILTIN[name] for name in sys.argv[1:] if name in BUILTIN],
        [name for name in sys.argv[1:] if name not in BUILTIN],
    )
