"""A leaderboard as a terminal table, Markdown, CSV and one HTML page, and `twr solve`'s output.

`figures` and `page` load matplotlib, so they are offered as modules, to import when needed.
"""

from twr_bench.reports.escaping import csv_text, visible
from twr_bench.reports.terminal import print_rows, print_table

__all__ = ["csv_text", "figures", "page", "print_rows", "print_table", "solutions", "visible"]
