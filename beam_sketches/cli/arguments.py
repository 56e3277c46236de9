"""The command line. It imports nothing heavy, so that --help answers at once."""

import argparse
from typing import Any, NoReturn

from beam_sketches.io.options import FORMATS, MISSING

_BEAM = """
Beam's own options pass through, such as --runner, or for two processes
  --direct_num_workers=2 --direct_running_mode=multi_processing"""


class UsageError(Exception):
    pass


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        formatter = argparse.RawDescriptionHelpFormatter
        super().__init__(allow_abbrev=False, formatter_class=formatter, **options)

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see {self.prog} --help)")


def _positive(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"expected a whole number above 0, not {text!r}")
    return int(text)


class _Extend(argparse.Action):
    """A list given twice is both lists, where argparse would keep only the second."""

    def __call__(self, parser: Any, given: Any, values: Any, flag: Any = None) -> None:
        before = getattr(given, self.dest)
        setattr(given, self.dest, values if before is self.default else before + values)


def _listed(text: str) -> list[str]:
    return [word.strip() for word in text.split(",")]


def _delimiter(text: str) -> str:
    return {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)


def _add_reading(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="a file, a folder or a quoted glob"
    )
    add = parser.add_argument_group("reading (worked out from each file unless given)").add_argument
    add("--format", choices=FORMATS, help="csv stands for any delimited text")
    add("--delimiter", type=_delimiter, metavar="CHAR", help="one character, 'tab' or 'space'")
    add("--encoding", help="such as cp1251")
    add("--header-line", type=int, metavar="N", help="the line that names the columns; 0 for none")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark, . or ,")
    add("--date-order", choices=("dmy", "mdy"), help="how to read 01/02/2024")
    add(
        "--missing",
        type=_listed,
        action=_Extend,
        default=MISSING,
        metavar="A,B",
        help="spellings of a missing value, in place of NA, null and the like",
    )
    add("--no-quotes", action="store_true", help="a double quote is text like any other")
    add("--backslash-quotes", action="store_true", help='a quote in a field is written \\"')
    add("--skip-bad-rows", action="store_true", help="count and report broken rows, and go on")


def _add_report(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--json", action="store_true", help="print JSON in place of a table")
    add("--top", type=_positive, metavar="N", help="top values to show (4 in a table, else 10)")
    add("--html", metavar="PATH", help="also write a self-contained page")


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="beam-sketches",
        description="Sketch files of any size with Apache Beam.",
        epilog="examples:\n  beam-sketches demo\n  beam-sketches profile events.csv",
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(
        name: str, summary: str, *examples: str, beam: bool = True
    ) -> argparse.ArgumentParser:
        lines = "".join(f"  beam-sketches {name} {example}\n" for example in examples)
        epilog = f"examples:\n{lines}{_BEAM if beam else ''}"
        added = commands.add_parser(name, help=summary, description=summary, epilog=epilog)
        added.set_defaults(runs_beam=beam, own_flags=added._option_string_actions)
        return added

    profile = command(
        "profile",
        "missing and distinct counts, top values and quantiles of every column",
        "trips.csv",
        "'logs/*.parquet' --columns url,bytes --by status --json",
    )
    _add_reading(profile)
    profile.add_argument(
        "--columns", type=_listed, action=_Extend, metavar="A,B", help="only these columns"
    )
    profile.add_argument(
        "--by",
        action="append",
        metavar="COLUMN",
        help="a profile for each value of this column; may be repeated",
    )
    profile.add_argument("--save", metavar="PATH", help="store the sketches, for merge and show")
    _add_report(profile)

    merge = command(
        "merge",
        "combine stored profiles",
        "mon.profile tue.profile --output week.profile",
        beam=False,
    )
    merge.add_argument("profiles", nargs="+", metavar="PROFILE")
    merge.add_argument("--output", required=True, metavar="PATH", help="may be one of the inputs")

    show = command(
        "show", "report from a stored profile", "week.profile --html week.html", beam=False
    )
    show.add_argument("profile", metavar="PROFILE")
    _add_report(show)

    itemsets = command(
        "itemsets",
        "exact frequent itemsets and association rules",
        "baskets.csv --min-support 0.01 --min-confidence 0.5",
        "orders.csv --basket order --item product --min-count 20 --csv",
        "orders.csv --basket order --item product --by store --top 5 --min-size 2",
    )
    _add_reading(itemsets)
    add = itemsets.add_argument
    add(
        "--basket",
        action="append",
        metavar="COLUMN",
        help="with one item a row, the column that names its basket; may be repeated",
    )
    add("--item", metavar="COLUMN", help="the column of items, or of lists of them")
    least = itemsets.add_mutually_exclusive_group().add_argument
    least(
        "--min-support",
        type=float,
        metavar="SHARE",
        help="of all baskets (default 0.01); 0 leaves it to --top",
    )
    least("--min-count", type=_positive, metavar="N", help="of baskets")
    add(
        "--by",
        action="append",
        metavar="COLUMN",
        help="mine each value's baskets apart; may be repeated",
    )
    add("--min-size", type=_positive, metavar="N", help="the fewest items in a set")
    add("--max-size", type=_positive, metavar="N", help="the most items in a set")
    add("--kind", choices=("all", "closed", "maximal"), default="all")
    add("--min-confidence", type=float, metavar="SHARE", help="also find rules this reliable")
    add("--min-lift", type=float, metavar="X", help="and only those with this lift")
    add("--first-pass", choices=("exact", "misra_gries"), default="exact")
    add("--budget", type=_positive, metavar="N", help="candidates at which to give up")
    add("--rule-budget", type=_positive, metavar="N", help="rules at which to give up")
    add(
        "--top",
        type=_positive,
        metavar="N",
        help="rows in each table (default 20); with --min-size, --by or --min-support 0, finds "
        "only the N most frequent sets, and needs no support",
    )
    add("--html", metavar="PATH", help="also write a self-contained page")
    style = itemsets.add_mutually_exclusive_group().add_argument
    style("--json", action="store_true", help="print everything as JSON")
    style("--csv", action="store_true", help="print all the rules, or else the itemsets, as CSV")

    demo = command("demo", "estimates beside exact answers, on synthetic data", "--rows 100000")
    demo.add_argument("--rows", type=_positive, default=2_000_000)
    demo.add_argument("--seed", type=_positive, default=1)
    return parser
