"""Classification that is also scored by what its referrals would cost, as in the PhysioNet Challenge 2022."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from heartnet.tasks.cases import Cases, Scores, share
from heartnet.tasks.classes import Classes

_EXPERTS = (11296, 0, -1718, 397, 35)  # a polynomial in the share referred, which includes the algorithm's own 10
_TREATMENT, _MISSED = 10_000, 50_000


@dataclass
class Referral(Classes):
    """A healthy class and a sick one, with the challenge's mean cost a patient. Takes the arguments of `Task`."""

    unbounded: ClassVar[tuple[str, ...]] = ("cost",)

    def scores(self, cases: Cases, weights: np.ndarray) -> Scores:
        everyone, sick = np.ones_like(cases.sure), cases.truth @ np.isin(self.classes, self.sick)
        referred = ~(cases.chosen @ (np.array(self.classes) == self.normal))
        rate, treated, missed = (share(weights, hit, everyone) for hit in (referred, sick & referred, sick & ~referred))
        cost = np.polyval(_EXPERTS, rate) + _TREATMENT * treated + _MISSED * missed
        return super().scores(cases, weights) | {"cost": cost}

    def baseline(self, cases: Cases) -> dict[str, float | None]:
        """Its cost is that of referring everyone or nobody, whichever is lower."""
        costs = [replace(cases, chosen=chosen).values()["cost"] or 0.0 for chosen in self.answers(cases.truth)]
        return super().baseline(cases) | {"cost": min(costs)}

    def describe(self) -> str:
        return "The cost is the challenge's, for each patient, and lower is better. An unsure patient is referred."
