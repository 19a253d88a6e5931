"""A reader who applies a printed rule to the training table finds the rows and the share that it states."""

import re

import numpy as np
import pandas as pd
import pytest

from gaitlens.models import IT2FNNClassifier, MLIT2FELMClassifier
from gaitlens.models.conditions import ANY_VALUE_WIDTH, WIDTHS_TO_HALF, level
from tests.tabular.patients import patients, pipeline

TABLE, LABELS = patients(600, log_odds=-1)
RULE = re.compile(r"IF (.*) THEN (\w+) \((\d+)% of (\d+) rows?\)")


def meeting(table, condition):
    name, wording = condition.split(" is ")
    column = table[name]
    if shoulder := re.fullmatch(r"(?:low|high) \((under|over) ([\d.]+)\)( or missing)?", wording):
        met = column < float(shoulder[2]) if shoulder[1] == "under" else column > float(shoulder[2])
        return met | (column.isna() & bool(shoulder[3]))
    named = re.split(" n?or ", re.sub("^(not|neither) ", "", wording))
    words = column.map(lambda cell: {0: "no", 1: "yes"}.get(cell, cell)).fillna("missing")
    return words.isin(named) != wording.startswith(("not ", "neither "))


def assert_true_to(table, labels, text):
    for line in text:
        conditions, concluded, percent, count = RULE.search(line).groups()
        met = np.all([meeting(table, each) for each in conditions.split(" AND ")], axis=0)
        assert (met.sum(), f"{(labels[met] == concluded).mean():.0%}") == (int(count), f"{percent}%"), line


@pytest.mark.parametrize("seed", range(4))
def test_short_rules_are_possible_whole_and_counted(exported, seed):
    model = pipeline(IT2FNNClassifier(12, max_conditions=3, random_state=seed)).fit(TABLE, LABELS)
    assert_true_to(TABLE, LABELS, str(exported(model, TABLE)).splitlines())


def test_the_estimator_prints_its_own_flags_and_counts_without_class_weights():
    table = pd.get_dummies(TABLE.dropna())
    model = IT2FNNClassifier(12, max_conditions=3, class_weight="balanced").fit(table, LABELS[table.index])
    assert " is yes" in str(model)
    assert_true_to(table, LABELS[table.index], str(model).partition("  1. ")[2].splitlines())


@pytest.mark.parametrize("estimator", [IT2FNNClassifier(), MLIT2FELMClassifier((16,), 20)], ids=["fnn", "felm"])
def test_a_flag_reads_yes_or_no(exported, estimator):
    text = str(exported(pipeline(estimator).fit(TABLE, LABELS), TABLE))
    for flag in ("hypertension", "smoker"):
        assert set(re.findall(rf"{flag} is (\w+)", text)) == {"yes", "no"}


def test_long_rules_on_categories_are_met_by_the_rows_that_they_name(exported):
    table = TABLE.assign(age=0, glucose=0, bmi=0)
    text = str(exported(pipeline(IT2FNNClassifier(4)).fit(table, LABELS), table))
    assert_true_to(table, LABELS, re.sub(r"\w+ is about 0 AND ", "", text).splitlines())


def test_a_rule_that_asks_for_two_categories_shows_both(exported):
    model = pipeline(IT2FNNClassifier(4, max_conditions=2, max_features=None)).fit(TABLE, LABELS)
    rules = model[-1]
    rules.coverage_ = None
    rules.widths_[:, 0], rules.centres_[0] = ANY_VALUE_WIDTH, rules.limits_[0]
    rules.widths_[:, 0, -3:-1], rules.centres_[0, -3:-1] = 0.3, 1
    assert re.fullmatch(r"IF ward is east AND ward is north THEN \w+", exported(model, TABLE).spec.rule_texts[0])


def test_an_edge_is_not_rounded_onto_a_value_that_meets_it():
    assert level(0, 200, 0, 109.808 / WIDTHS_TO_HALF, margin=0.008 + 1e-12) == "low (under 109.81)"
