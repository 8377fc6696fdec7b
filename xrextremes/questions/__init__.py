"""What a fit answers beyond its levels: events, changes, designs and ensembles."""

from xrextremes.questions.angular import angular_dependence
from xrextremes.questions.changes import level_change
from xrextremes.questions.designs import design_levels, exceedance_probability
from xrextremes.questions.ensembles import compare_members, ensemble
from xrextremes.questions.events import event

__all__ = [
    "angular_dependence",
    "compare_members",
    "design_levels",
    "ensemble",
    "event",
    "exceedance_probability",
    "level_change",
]
