"""How selectors are named in figures, LaTeX and pages."""

from collections.abc import Iterable

_TITLES = {
    "ia_zpa": "IA-ZPA",
    "em_zpa": "EM-ZPA",
    "full": "Full-port",
    "uniform": "Uniform",
    "triangular": "Triangular",
    "conventional": "Conventional",
    "psll_cga": "PSLL-CGA",
    "psll_iga": "PSLL-IGA",
    "random": "Random",
    "gain": "Gain-based",
    "greedy": "Greedy",
    "designed": "Designed",
    "adaptive": "Adaptive",
    "swap_scorer": "Swap scorer",
    "search": "Search",
    "exhaustive": "Exhaustive",
    "policy": "Policy",
    "logdet": "Log-det",
    "local_search": "Local search",
    "movable": "Movable",
}


def titles(names: Iterable[str]) -> dict[str, str]:
    """The paper's name for a built-in selector, unless that is also a user's label. Labels stay."""
    labels = list(names)
    return {name: _TITLES[name] if _TITLES.get(name, name) not in labels else name for name in labels}
