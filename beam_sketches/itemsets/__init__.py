"""Exact frequent itemsets by A-Priori, and association rules."""

from beam_sketches.itemsets.frequent import FrequentItemsets
from beam_sketches.itemsets.results import Itemset, Rule
from beam_sketches.itemsets.rules import AssociationRules
from beam_sketches.itemsets.settings import BudgetError

__all__ = ["AssociationRules", "BudgetError", "FrequentItemsets", "Itemset", "Rule"]
