"""How an effect other than none is tested on the arms' own curves."""

from dataclasses import replace

from regfrt.analysis.trial.arm_comparison import ArmComparison
from regfrt.endpoints.time_to_event.estimators import KaplanMeier
from regfrt.engine import ModelFrame


class CurveComparison(ArmComparison):
    serves, products_per_subject = KaplanMeier, 25

    def as_controls(self, effect: float) -> ModelFrame:
        """Return the frame with its times unchanged; the engines take `effect` off the estimate."""
        return replace(self.frame, shift=effect)
