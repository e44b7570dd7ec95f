"""Whether sizes are better analysed as logarithms. The user can declare it with `size_scale`."""

import re

import numpy as np

from demography.estimation.linear_models import fit_line
from demography.estimation.transitions import Transitions
from demography.findings import Notes

# Such as log_size, lnVol, Area (log10) or logheight; but not logger or length.
_LOGGED = re.compile(r"(?<![a-z])(log|ln)(?![a-z])|^(log|ln)(size|area|vol|height|length|mass|weight|diam|dbh|cover)")


def is_named_as_logged(heading: str) -> bool:
    """Whether a heading says that its sizes are logarithms already."""
    return bool(_LOGGED.search(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading).lower()))


def likely_scale(heading: str, transitions: Transitions, notes: Notes, *, are_positive: bool) -> str:
    """The scale, "log" or "linear", on which a straight line fits growth better, unless sizes are logged already."""
    both = np.isfinite(transitions.state) & np.isfinite(transitions.next_state)
    before, after = transitions.state[both], transitions.next_state[both]
    scale = "linear"
    if is_named_as_logged(heading):
        reason = f"Sizes are used as they are: the heading {heading!r} says that they are logged."
    elif not are_positive:
        reason = "Sizes are used as they are: some are negative, so they are taken to be logged already."
    elif len(np.unique(before)) < 4:
        return scale  # the fits will say what is missing
    else:
        # The Jacobian puts both likelihoods on the scale of the measurements.
        plain, logged = fit_line(after, [before]).sd, fit_line(np.log(after), [np.log(before)]).sd
        gain = 2 * len(after) * (np.log(max(plain, 1e-300) / max(logged, 1e-300)) - np.log(after).mean())
        scale, other = ("log", "linear") if gain > 0 else ("linear", "log")
        reason = f"Growth fits better on the {scale} scale than the {other}, by {abs(gain):.0f} in AIC."
    notes.note("scale of sizes", reason, "size_scale")
    return scale
