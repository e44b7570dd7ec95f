"""Markov chains over kinds of year. Row i of a transition matrix P gives the chances of next year's kind after i.

The long-run frequencies π solve π P = π. One linear solve finds them for periodic chains too, where powers of P do
not converge. See Caswell (2001), Matrix Population Models, chapter 14.
"""

from collections.abc import Sequence

import numpy as np

from demography.checks import ROUNDING, Array
from demography.findings import Refusal
from demography.models.spectrum import communicating_classes


def stationary_distribution(chain: Array, names: Sequence[str]) -> Array:
    """The long-run frequency π of each kind of year. A chain that has more than one such π is refused."""
    links = chain > 0
    closed = [group for group in communicating_classes(links) if links[group].sum() == links[group][:, group].sum()]
    if len(closed) > 1:
        raise ValueError(
            f"transition has no single stationary distribution: {names[closed[0][0]]!r} and {names[closed[1][0]]!r} "
            "never lead to each other. Allow a move between them, or analyse each group alone."
        )
    # The diagonal is rebuilt from the other entries, since 1 - P[i, i] loses the digits of a very sticky chain.
    flows = chain[np.ix_(closed[0], closed[0])].T.copy()
    np.fill_diagonal(flows, 0)
    flows -= np.diag(flows.sum(axis=0))
    flows[-1] = 1
    stationary = np.zeros(len(chain))
    stationary[closed[0]] = np.abs(np.linalg.solve(flows, np.eye(len(flows))[-1]))
    return stationary


def lowest_persistence(stationary: Array) -> float:
    """The lowest ρ for `persistent_chain`. Below it, the rarest kind of year has a negative chance of repeating."""
    rarest = stationary[stationary > 0].min()
    return -1 if rarest == 1 else float(-rarest / (1 - rarest))


def alternating_chain(stationary: Array, quality: Array, autocorrelation: float) -> Array:
    """A chain in which the years' `quality` has a negative lag-1 correlation, as strong as their ranks allow.

    With some chance, the next year is as far below the median as this one is above it. Otherwise it is independent.
    """
    order = np.argsort(quality)
    upper = np.cumsum(stationary[order])[np.argsort(order)]
    lower = upper - stationary
    mirrored = np.maximum(np.minimum.outer(upper, 1 - lower) - np.maximum.outer(lower, 1 - upper), 0)
    departures = quality - stationary @ quality
    strongest = departures @ mirrored @ departures / max(stationary @ departures**2, 1e-300)
    if autocorrelation <= strongest:
        text = f"autocorrelation is {autocorrelation:g}, but no order of these years can take it below {strongest:.3g}."
        raise Refusal("impossible autocorrelation", f"{text} Give more than that.", parameters=["autocorrelation"])
    share = autocorrelation / strongest
    joint = share * mirrored + (1 - share) * np.outer(stationary, stationary)
    return np.where(stationary[:, None] > 0, joint / np.maximum(joint.sum(axis=1, keepdims=True), 1e-300), stationary)


def persistent_chain(stationary: Array, autocorrelation: float) -> Array:
    """The transition matrix P = ρ I + (1 - ρ) 1 π', under which every vital rate has the lag-1 correlation ρ."""
    occurs = stationary > 0
    if occurs.sum() == 1:
        return np.tile(stationary, (len(stationary), 1))
    lowest = lowest_persistence(stationary)
    if autocorrelation == 1 or autocorrelation < lowest - ROUNDING:
        raise Refusal(
            "impossible autocorrelation",
            f"autocorrelation is {autocorrelation:g}, which no chain with these probabilities has for every rate. "
            f"Give at least {lowest:.4g} and less than 1, or give a transition matrix.",
            parameters=["autocorrelation"],
        )
    chain = np.maximum(autocorrelation * np.eye(len(stationary)) + (1 - autocorrelation) * stationary, 0)
    chain[~occurs] = stationary
    return chain


def cumulative_chances(chances: Array) -> Array:
    """Running sums along the last axis that end at exactly 1, so that no draw lands on a zero chance."""
    sums = np.cumsum(chances, axis=-1)
    return sums / sums[..., -1:]


def draw_categories(limits: Array, uniforms: Array) -> Array:
    """The category of each uniform number, from one row of `cumulative_chances` or from a row for each."""
    if limits.ndim == 1:
        return np.searchsorted(limits, uniforms, side="right")
    return np.count_nonzero(uniforms[:, None] >= limits, axis=1)
