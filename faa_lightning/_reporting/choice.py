"""Which settings of a sweep are on the rate–PSLL front, and which is the best on validation."""

from collections.abc import Iterator, Sequence
from typing import Any

from faa_lightning._reporting.runs import OBJECTIVE, VALIDATION

Row = dict[str, Any]

SCORE = f"{VALIDATION}{OBJECTIVE}"


def mark_front(rows: Sequence[Row], prefix: str) -> None:
    """Set `on_front` in the rows that have an objective and a PSLL under keys that start with `prefix`."""
    points: list[tuple[Row, Any, Any]] = [
        (row, row.get(prefix + OBJECTIVE), row.get(prefix + row["level"])) for row in rows
    ]
    points = [point for point in points if None not in point[1:]]
    for row, value, level in points:
        gains = (
            (other_value - value, level - other_level)
            for other, other_value, other_level in points
            if other["conditions"] == row["conditions"]
        )
        row["on_front"] = not any(min(gain) >= 0 and max(gain) > 0 for gain in gains)


def mark_best(rows: Sequence[Row]) -> list[str]:
    """Set `is_best` among rows that share their conditions and their target, and say what was chosen."""
    contests: dict[tuple[int, float | None], list[Row]] = {}
    for row in rows:
        if row.get(SCORE) is not None:
            contests.setdefault((row["conditions"], row["psll_target_db"]), []).append(row)
    return [" ".join(_choose(rivals)) for rivals in contests.values() if len(rivals) > 1]


def _choose(rivals: Sequence[Row]) -> Iterator[str]:
    ranked = sorted((row for row in rivals if row["meets_target"] is not False), key=lambda row: -row[SCORE])
    for row in rivals:
        row["is_best"] = bool(ranked) and row is ranked[0]
    missed = ", ".join(f"#{row['number']}" for row in rivals if row["meets_target"] is False)
    if not ranked:
        yield f"No best setting: all of {missed} miss the PSLL target on validation."
        return
    best = ranked[0]
    yield f"Best on validation: #{best['number']}, {best['setting']}, in run {', '.join(best['runs'])}."
    if missed:
        yield f"Off the PSLL target: {missed}."
    if level := [f"#{row['number']}" for row in ranked[1:] if _is_level(best, row)]:
        yield f"Its lead over {', '.join(level)} is within the spread of the seeds."


def _is_level(best: Row, other: Row) -> bool:
    return bool(best[SCORE] - other[SCORE] <= max(row[f"{SCORE}_std"] or 0 for row in (best, other)))
