"""A posted table under one header, for a CSV file or a DataFrame."""

from collections import Counter
from typing import Any

import numpy as np

from popspec.dsl.plan.ops import Kind
from popspec.posting.layout import Layout
from popspec.runtime.tables import arrow
from popspec.runtime.tables.write.long_form import table_of, texts_at


def flat_table(layout: Layout) -> Any:
    """Return the rows that have figures, as an Arrow table: each row's level, its members, and its figures."""
    rows, kept = layout.rows, layout.rows.has_figures
    found = [("row_level" if "level" in rows.members else "level", texts_at(rows.levels, rows.depth[kept]))]
    for dim, positions in rows.members.items():
        axis = layout.tree.axes[dim]
        found.append((dim, texts_at(axis.labels, positions[kept])))
        if axis.names:
            found.append((f"{dim}_name", texts_at([axis.names.get(it, "") for it in axis.labels], positions[kept])))
    for column in layout.columns:
        cells = column.cells[kept]
        if column.kind is Kind.LABEL:
            found.append((column.title, texts_at(column.texts, np.nan_to_num(cells, nan=-1).astype(np.intp))))
        else:
            values = cells + 0.0 if column.kind is Kind.NUMBER else cells == 1
            found.append((column.title, arrow.from_numpy(values, np.isnan(cells))))
    seen = Counter[str]()
    for i, (title, cells) in enumerate(found):
        seen[title] += 1
        found[i] = (f"{title} ({seen[title]})" if seen[title] > 1 else title, cells)
    return table_of(found)
