"""A drive log's way to a radio map: tables, columns, cells, rows, the road's axis, levels."""
