"""A few sentences that say who wins a comparison. They claim only what the paired intervals support."""

from collections.abc import Sequence

from faa_lightning._reporting.columns import RATE_UNIT
from faa_lightning._reporting.ranking import Estimate, Ranking
from faa_lightning._reporting.table import number
from faa_lightning._reporting.titles import titles

# What one would build instead of adapting.
_BASELINES = ("designed", "triangular", "conventional")


def verdict(ranking: Ranking) -> list[str]:
    """Short paragraphs: the highest rate, the best selector on target, and that one against the baselines."""
    order, compliant = ranking.ordered(), ranking.compliant
    named, top = titles(order), order[0]
    measure, rate = ranking.measure.title, _mean_text(ranking, top)
    if len(order) == 1:
        return [f"{named[top]} has a mean {measure} of {rate}.", *_on_target(ranking, top)]
    paragraphs = [
        f"{named[top]} has the highest mean {measure}, {rate}. {_lead_text(ranking, order)}".strip()
    ]
    paragraphs += _on_target(ranking, top)
    field = compliant or order
    compared = {*field[:2], *ranking.level_with(field[0], field)}
    if top == field[0]:
        compared |= {order[1], *ranking.level_with(top, order)}
    elif field[0] == order[1] and not ranking.level_with(top, order):
        compared.add(top)
    if all(half is None for half in ranking.paired.values()):
        return [*paragraphs, "A single sample gives no interval, so no difference is resolved."]
    baselines = [name for name in _BASELINES if name in order and name not in compared]
    against = [_against(ranking, field[0], name) for name in baselines]
    return [*paragraphs, " ".join(against)] if against else paragraphs


def listed(texts: Sequence[str]) -> str:
    """Such as "A, B and C"."""
    return " and ".join(filter(None, [", ".join(texts[:-1]), texts[-1]]))


def _on_target(ranking: Ranking, top: str) -> list[str]:
    if not ranking.on_target:
        return []
    named, compliant = titles(ranking.rates), ranking.compliant
    if top in compliant:
        return [f"All of {named[top]}'s masks meet {ranking.target}."]
    share = ranking.on_target.get(top)
    if share is None:
        first = f"{named[top]} has no PSLL to hold against {ranking.target}."
    else:
        first = f"{named[top]} misses {ranking.target} on {_channels_text(1 - share)}."
    if len(ranking.rates) == 1:
        return [first]
    if not compliant:
        return [f"{first} No selector always meets it."]
    best, rate = named[compliant[0]], _mean_text(ranking, compliant[0])
    if len(compliant) == 1:
        return [f"{first} Only {best} always meets it, at {rate}."]
    highest = f"Of those that always meet it, {best} has the highest mean, {rate}."
    return [f"{first} {highest} {_lead_text(ranking, compliant)}".strip()]


def _lead_text(ranking: Ranking, order: Sequence[str]) -> str:
    """The first of `order` leads only if it is resolved from all others, and not just from the second."""
    named, level = titles(ranking.rates), ranking.level_with(order[0], order)
    rival = level[0] if level else order[1]
    lead = ranking.lead(order[0], rival)
    if lead.half is None:
        return ""
    if not level:
        return f"It leads {named[rival]} by {_estimate_text(ranking, lead)}."
    others = [named[name] for name in level[1:]]
    if lead == (0, 0):
        rest = f" Its lead over {listed(others)} is not resolved." if others else ""
        return f"{named[rival]} has the same {_noun(ranking)} on every channel.{rest}"
    rest = f", nor is that over {listed(others)}" if others else ""
    return f"Its lead of {_estimate_text(ranking, lead)} over {named[rival]} is not resolved{rest}."


def _against(ranking: Ranking, name: str, baseline: str) -> str:
    named, lead = titles(ranking.rates), ranking.lead(name, baseline)
    size = _estimate_text(ranking, lead._replace(mean=abs(lead.mean)))
    if lead.excludes_zero:
        return f"{named[name]} is {size} {'above' if lead.mean > 0 else 'below'} {named[baseline]}."
    return f"The difference of {size} between {named[name]} and {named[baseline]} is not resolved."


def _channels_text(share: float) -> str:
    return "every channel" if share == 1 else f"{number(share, 'share')}% of the channels"


def _noun(ranking: Ranking) -> str:
    return "rate" if ranking.measure.unit == RATE_UNIT else "value"


def _mean_text(ranking: Ranking, name: str) -> str:
    return f"{_estimate_text(ranking, ranking.rates[name])} {ranking.measure.unit}".rstrip()


def _estimate_text(ranking: Ranking, estimate: Estimate) -> str:
    """In the measure's style. Two decimals become as many more as it takes to show the interval."""
    style, half = ranking.measure.style, estimate.half
    if half is None:
        return format(estimate.mean, style)
    if style == ".2f":
        style = f".{next((digits for digits in range(2, 7) if half >= 10.0**-digits), 2)}f"
    return f"{estimate.mean:{style}} ± {half:{style}}"
