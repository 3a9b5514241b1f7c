"""The tables that go beyond the paper."""

from faa_lightning._paper.findings import Findings
from faa_lightning._paper.pooled import Pooled
from faa_lightning._reporting.columns import DECISION, PASSES, RATE, RATE_UNIT, SELECTOR, WORST_PSLL
from faa_lightning._reporting.table import Column, Table, counted
from faa_lightning._reporting.titles import titles

OWN = ("search", "adaptive", "designed")
# What an engineer would build without any search.
BUILT = ("conventional", "triangular")

_RIVALS = ("designed", "greedy", "ia_zpa")
PAIRED = "± is half a 95% interval over channels, paired for a difference."


def over(name: str) -> Column:
    return Column(f"over_{name}", f"Over {titles([name])[name]}", RATE_UNIT, "+.2f", f"over_{name}_ci95")


def own_tables(findings: Findings) -> list[Table]:
    """Search has a table of its own if it ran on fewer channels: means over other channels do not compare."""
    main, searched = findings.main, findings.searched
    if searched is None:
        return []

    def table(name: str, title: str, results: Pooled) -> Table:
        names = [name for name in (*OWN, *BUILT, "greedy", "ia_zpa") if name in results.methods]
        columns = [SELECTOR, RATE, *map(over, _RIVALS), WORST_PSLL, PASSES, DECISION]
        rows = [{"selector": name, **row} for name, row in results.compared(names, _RIVALS).items()]
        return Table(name, title, columns, rows, f"{PAIRED} Greedy's time is that of our tuned Greedy.")

    everything = searched.count == main.count
    title = f"Our selectors on {counted(main.count, 'test channel')}"
    tables = [table("own_selectors", title, searched if everything else main)]
    if not everything:
        tables.append(table("search", f"With search, on the first {searched.count} of them", searched))
    return tables
