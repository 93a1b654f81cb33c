"""The search's trials as sweeps: a store for each schedule and stage, which grows as asked."""

import json
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from distributed import Client
from numpy.typing import NDArray

from sweeps.config import Sweep, load
from sweeps.core.error_laws import ErrorLaw
from sweeps.core.seeds import derive_seeds
from sweeps.designs.goal import Goal, Trial
from sweeps.designs.guided import Abandoned, Predict
from sweeps.designs.schedules import EVEN, FEWEST_POINTS, Pattern, pattern_name
from sweeps.designs.search import CHOOSING, CONFIRMING, LOCATING
from sweeps.designs.truth import Start, Truth
from sweeps.dimensions import EXPOSURE, spelled
from sweeps.estimate.candidates import CandidateSet
from sweeps.prediction.predicting import predictor_of
from sweeps.prediction.scope import NoPrediction, check_scope
from sweeps.sweep import run

_DOING = {CHOOSING: "Choosing dt", LOCATING: "Locating M", CONFIRMING: "Confirming"}
_POINTS_WORTH_A_BAR = 5_000_000


@dataclass(frozen=True)
class Study:
    """What all sweeps of a design share."""

    candidates: CandidateSet
    params: Truth
    seed: int
    x0: Start = None
    notes: tuple[str, ...] = ()

    @property
    def law(self) -> ErrorLaw:
        return self.candidates.first.law

    @property
    def hidden(self) -> Truth:
        """The parameters without those of the error."""
        return {
            m.name: {key: self.params[m.name][key] for key in m.bounds}
            for m in self.candidates.models
        }

    def config(
        self, pattern: Pattern, stage: str, dts: Sequence[float], M: int, replicates: int
    ) -> dict[str, Any]:
        """A sweep's config, in plain values. Each schedule and stage has a seed of its own."""
        candidates, law = self.candidates, self.law
        exposure = spelled(EXPOSURE, candidates.first.exposure)
        own = {model.name: model.to_dict() for model in candidates.models if not model.is_builtin}
        return {
            "seed": _number(self.seed, stage, list(pattern)),
            "initial": candidates.first.initial if self.x0 is None else "conditional",
            "likelihoods": [candidates.first.likelihood.to_dict()],
            "candidates": [each.to_dict() for each in candidates.candidates],
            **({} if law.is_none else {"observation": law.name}),
            **({EXPOSURE: exposure} if exposure else {}),
            "params": {name: dict(values) for name, values in self.params.items()},
            "grid": {
                "model": candidates.names,
                "dt": list(dts),
                "M": [M],
                "pattern": list(pattern),
                "replicates": replicates,
                **({} if self.x0 is None else {"x0": self.x0}),
            },
            "models": {
                name: {key: value for key, value in table.items() if key != "name"}
                for name, table in own.items()
            },
        }

    def sweep(self, pattern: Pattern) -> Sweep:
        """A checked sweep of one cell, whose dt is any that holds the exposure."""
        dt = 1.0 + np.nan_to_num(self.candidates.first.exposure, posinf=0.0)
        return load(self.config(pattern, CHOOSING, [float(dt)], FEWEST_POINTS, 1))

    def predictor(self, pattern: Pattern) -> Predict:
        """The prediction for the designs of one schedule; `Abandoned` if there is none."""
        sweep = self.sweep(pattern)
        try:
            check_scope(sweep)
            predictors = [
                predictor_of(sweep, *each, sweep.candidates, *sweep.exposures)
                for each in sweep.params.items()
            ]
        except NoPrediction as refusal:
            raise Abandoned(refusal.reason) from None

        def predict(dt: float, M: Sequence[int]) -> tuple[NDArray[Any], NDArray[Any]]:
            gaps = [dt * gap for gap in pattern]
            try:
                predictions = [each.predict(gaps, M) for each in predictors if each]
            except NoPrediction as refusal:
                raise Abandoned(refusal.reason) from None
            p, _, doubt = np.array(predictions, dtype=object).swapaxes(0, 1)
            return p.astype(float).mean(axis=0), doubt.max(axis=0)

        return predict

    def folder_name(self, pattern: Pattern) -> str:
        """A name shared by the sweeps that can extend each other, and by no others."""
        settings = json.dumps(self.config(pattern, CHOOSING, [], 0, 0), sort_keys=True)
        return f"{'even' if pattern == EVEN else 'uneven'}-{_number(settings):08x}"


@dataclass(frozen=True)
class Sweeper:
    """Measures the designs of one schedule."""

    study: Study
    goal: Goal
    pattern: Pattern
    folder: Path
    client: Client
    progress: bool

    def __call__(self, stage: str, dts: Sequence[float], M: int, replicates: int) -> list[Trial]:
        points = len(self.goal.models) * len(dts) * M * replicates
        cube = run(
            self.study.config(self.pattern, stage, dts, M, replicates),
            store=self.folder / self.study.folder_name(self.pattern) / f"{stage}.zarr",
            client=self.client,
            retry_failed=True,
            progress=self.progress and points > _POINTS_WORTH_A_BAR,
        )
        # Whatever else an earlier design left in the store must not change this one.
        trials = self.goal.score(cube.sel(dt=list(dts), M=[M]).isel(replicate=slice(replicates)))
        if self.progress:
            best = max(trials, key=lambda trial: trial.p)
            print(
                f"{_DOING[stage]} ({pattern_name(self.pattern)}): P = {best.p:.3f} at "
                f"dt = {best.dt:g}, M = {M:,}, from {best.series:,} series",
                file=sys.stderr,
                flush=True,
            )
        return trials


def _number(*values: Any) -> int:
    return int(derive_seeds("design", *values, replicates=[0])[0]) % 2**31
