"""Which row is the header, and which column a name means."""

from __future__ import annotations

import unicodedata
from collections.abc import Collection, Mapping, Sequence

import polars as pl

from fdid_polars.base.errors import PanelError, missing_column
from fdid_polars.base.phrases import listed

SEARCHED_ROWS = 200


def folded(name: str) -> str:
    """A name without what people do not see, or do not mean: case, spacing, Unicode forms."""
    return " ".join(unicodedata.normalize("NFKC", name).replace("\ufeff", "").casefold().split())


def trimmed(row: Sequence[str]) -> list[str]:
    return [cell.strip().lstrip("\ufeff") for cell in row]


def column_positions(
    header: Sequence[str], roles: Mapping[str, str], where: str, optional: Collection[str] = ()
) -> dict[str, int]:
    """The column with each role's name, or else the only one that nearly has it."""
    positions = {}
    for role, name in roles.items():
        found = [place for place, own in enumerate(header) if own == name]
        if len(found) > 1:
            raise PanelError(f"Two columns of {where} are named {name!r}; rename one.")
        found = found or [
            place
            for place, own in enumerate(header)
            if folded(own) == folded(name) and own not in roles.values()
        ]
        if len(found) > 1:
            raise PanelError(
                f"{name!r} could mean {listed(header[place] for place in found)} in {where}; "
                "spell one of them exactly."
            )
        if found:
            positions[role] = found[0]
        elif role not in optional:
            raise missing_column(name, header, where)
    return positions


def by_position(frame: pl.LazyFrame, positions: Mapping[str, int]) -> pl.LazyFrame:
    # By position, because pl.col reads "*" and "^...$" as patterns.
    named = frame.select(**{role: pl.nth(position) for role, position in positions.items()})
    # The trip through a struct copies nothing, and clears a sorted flag, which may be false.
    return named.select(pl.struct(role).struct.field(role) for role in positions)


def find_header(
    rows: Sequence[Sequence[str]], wanted: Sequence[str]
) -> tuple[int, tuple[int, int]]:
    """The first row that names most wanted columns, and then has most cells; and that score."""
    names = set(map(folded, wanted))
    scores = [(len(names & set(map(folded, row))), sum(map(bool, trimmed(row)))) for row in rows]
    # A header may leave its corner cell empty, above a column of row names.
    named, filled = max(scores)
    for position, (row, score) in enumerate(zip(rows, scores, strict=True)):
        corner = filled > 2 and len(row) == filled and not row[0].strip()
        if score[0] == named and score[1] + corner >= filled:
            return position, (named, filled)
    raise AssertionError("the best row always qualifies")


def name_count(wanted: Sequence[str]) -> int:
    """What ``find_header`` scores for a row that names them all."""
    return len(set(map(folded, wanted)))
