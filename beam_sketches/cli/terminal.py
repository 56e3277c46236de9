"""Reports as tables for a terminal."""

import sys
from collections.abc import Callable, Iterable, Sequence
from itertools import groupby, islice
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from beam_sketches.cli.text import group_title, listed, span, spelled

_QUANTILE_NAMES = {"0": "min", "0.5": "p50", "0.99": "p99", "1": "max"}


def print_table(
    headers: Sequence[str],
    rows: Iterable[Sequence[str]],
    right: Sequence[str] = (),
    ruled: bool = False,
) -> None:
    table = Table(
        box=box.HORIZONTALS if ruled else box.SIMPLE_HEAD, show_lines=ruled, pad_edge=False
    )
    for header in headers:
        table.add_column(header, justify="right" if header in right else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))  # Text, so that brackets are never markup
    if table.rows:
        Console(width=None if sys.stdout.isatty() else 160).print(table)


def print_profile(report: dict[str, Any], by: list[str]) -> None:
    for group in report.get("groups", [report]):
        title = ", ".join(map(" = ".join, group_title(by, group["key"], 80))) + ": " if by else ""
        print(f"{title}{group['rows']:,} row{'s' * (group['rows'] != 1)}")
        print_table(
            ["column", "missing", "distinct", "top values", "range"],
            [_row(name, column) for name, column in group["columns"].items()],
            right=["missing", "distinct"],
            ruled=True,
        )
    if report.get("groups") == []:
        print("0 rows")
    if "skipped_rows" in report:
        print(f"Bad rows skipped: {report['skipped_rows']:,}.")
    print("Counts with no range are exact. Ranges hold always for top values, 95% for distinct.")


def _row(name: str, column: dict[str, Any]) -> list[str]:
    distinct = column["distinct"]
    count = f"{distinct['estimate']:,}"
    if distinct["lower"] != distinct["upper"]:
        count += f"\n({span(distinct['lower'], distinct['upper'])})"
    # A value whose count is mostly error is there by chance.
    clear = [hitter for hitter in column["top"] if 2 * hitter["lower"] >= hitter["upper"]]
    top = [f"{spelled(h['item'], 40)} ({span(h['lower'], h['upper'])})" for h in clear]
    quantiles = [
        f"{label} {spelled(column['quantiles'][q])}"
        for q, label in _QUANTILE_NAMES.items()
        if q in column["quantiles"]
    ]
    if column.get("rank_error"):
        quantiles.append(f"(ranks within {column['rank_error']:.2%})")
    for end in "min", "max":  # of text
        quantiles += [f"{end} {spelled(column[end], 40)}"] if end in column else []
    for fact in "mean", "stddev":
        quantiles += [f"{fact} {column[fact]:.6g}"] if column.get(fact) is not None else []
    if not top and distinct["estimate"]:
        top = ["(none stands out)"]
    label = f"{spelled(name, 40)}\n({column['type']})"
    return [label, f"{column['missing']:,}", count, "\n".join(top), "\n".join(quantiles)]


def print_itemsets(found: dict[str, Any], top: int) -> None:
    by = [listed(found["by"], 40)] if "by" in found else []

    def table(name: str, order: str, headers: list[str], cells: Callable[[dict], list]) -> None:
        keys = groupby(found[name], lambda each: each.get("key"))
        shown = [each for _, own in keys for each in islice(own, top)]
        cut = f"; {'for each key, ' * len(by)}the {top} with the highest {order}:"
        count = len(found[name])
        print(f"{count:,} {name if count != 1 else name[:-1]}{cut * (len(shown) < count)}")
        rows = [[listed(each["key"], 40) for _ in by] + cells(each) for each in shown]
        print_table(by + headers, rows, right=headers[headers.index("count") :])

    print(f"{found['baskets']:,} basket{'s' * (found['baskets'] != 1)}")
    table("itemsets", "count", ["items", "count", "support"], _itemset_cells)
    if "rules" in found:
        table("rules", "lift", ["if", "then", "count", "confidence", "lift"], _rule_cells)


def _itemset_cells(itemset: dict[str, Any]) -> list[str]:
    return [listed(itemset["items"], 40), f"{itemset['count']:,}", f"{itemset['support']:.2%}"]


def _rule_cells(rule: dict[str, Any]) -> list[str]:
    sides = [listed(rule[side], 40) for side in ("antecedent", "consequent")]
    return [*sides, f"{rule['count']:,}", f"{rule['confidence']:.1%}", f"{rule['lift']:.2f}"]
