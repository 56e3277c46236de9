"""The pipeline behind `itemsets`."""

import re
from argparse import Namespace
from typing import Any

import apache_beam as beam

from beam_sketches.cli import running, storage
from beam_sketches.cli.arguments import UsageError
from beam_sketches.cli.mailbox import Post, open_mailbox
from beam_sketches.cli.remarks import as_lines
from beam_sketches.io.options import InputError, ReadOptions
from beam_sketches.io.read_baskets import ReadBaskets
from beam_sketches.itemsets import AssociationRules, FrequentItemsets, Itemset, Rule
from beam_sketches.values.items import sort_key

_USUAL_SUPPORT = 0.01  # gives a readable list for most shops' baskets


class _Read(ReadBaskets):
    def names_flags(self) -> bool:
        return True


def _as_flags(error: Exception) -> str:
    """The library's message, with its keywords as the command's flags."""
    words = r"\b(min_support|min_count|max_size|min_confidence|min_lift|(?<=raise )budget)\b"
    return re.sub(words, lambda word: "--" + word[0].replace("_", "-"), str(error))


def _transforms(given: Namespace) -> tuple[FrequentItemsets, AssociationRules | None]:
    wants_rules = given.min_confidence is not None or given.min_lift is not None
    if wants_rules and given.kind != "all":
        raise UsageError("rules need every subset's count, so they cannot go with --kind")
    support = (
        _USUAL_SUPPORT if given.min_support is None and not given.min_count else given.min_support
    )
    options: Any = {
        "first_pass": given.first_pass,
        **({"budget": given.budget} if given.budget else {}),
    }
    try:
        return (
            FrequentItemsets(
                support, given.min_count, given.max_size, given.kind, batched=True, **options
            ),
            AssociationRules(given.min_confidence or 0, given.min_lift) if wants_rules else None,
        )
    except ValueError as error:
        raise UsageError(_as_flags(error)) from None


def mine(
    given: Namespace, options: ReadOptions, flags: dict[str, Any]
) -> tuple[dict[str, Any], list[str]]:
    """The report, and remarks on how the files were read."""
    frequent, derive = _transforms(given)
    read = _Read(given.files, basket=given.basket, item=given.item, batched=True, **vars(options))
    storage.check_targets([given.html], [file.path for file in read.planned().files])

    def build(pipeline: beam.Pipeline) -> None:
        baskets = pipeline | read
        outputs = {"baskets": baskets | beam.Map(len) | beam.CombineGlobally(sum)}
        outputs["itemsets"] = baskets | frequent
        if derive:
            outputs["rules"] = outputs["itemsets"] | derive
        for topic, output in outputs.items():
            _ = output | f"Post {topic}" >> Post(mailbox, topic)

    with open_mailbox(flags) as mailbox:
        read.tell = mailbox.tell
        try:
            running.run(build, flags, mailbox, len(read.planned().parts))
        except InputError as error:
            raise InputError(_as_flags(error)) from None
        itemsets, rules = mailbox.results("itemsets"), mailbox.results("rules") if derive else []
        report: dict[str, Any] = {"baskets": mailbox.results("baskets")[0]}
        lines, skipped = as_lines(read.planned().files, [*read.planned().notes, *mailbox.remarks()])
    in_order = sorted(itemsets, key=lambda each: (-each.count, sort_key(each.items)))
    report["itemsets"] = [each._asdict() for each in in_order]
    if derive:
        in_order = sorted(
            rules, key=lambda rule: (-rule.lift, -rule.confidence, sort_key(rule[:2]))
        )
        report["rules"] = [rule._asdict() for rule in in_order]
    return report | ({"skipped_rows": skipped} if skipped else {}), lines


def fields(report: dict[str, Any]) -> tuple[str, ...]:
    return Rule._fields if "rules" in report else Itemset._fields
