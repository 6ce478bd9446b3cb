"""What the search finds, and what it must not take for a constraint."""
# ruff: noqa: RUF001

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from faircut.forest.constraints.constraint import Kind
from faircut.forest.constraints.search import find_constraints, with_all_keys
from faircut.forest.constraints.search.lookups import _count_proofs
from tests.forest.constraints.samples import make_orders, texts, training_of
from tests.tables import hide


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def independent_table(seed):
    """3 to 12 columns of many shapes and overlapping ranges, some with gaps."""
    rng = np.random.default_rng(seed)
    rows = int(np.exp(rng.uniform(np.log(30), np.log(5000))))
    shapes = [
        lambda: rng.normal(rng.uniform(0, 6), 1, rows).round(rng.integers(4)),
        lambda: rng.lognormal(rng.uniform(0, 4), rng.uniform(0.2, 2.5), rows).round(2),
        lambda: rng.poisson(rng.uniform(0.05, 8), rows),
        lambda: rng.integers(0, rng.integers(3, 100), rows),
        lambda: (rng.random(rows) < rng.uniform(0.02, 0.5)).astype(int),
        lambda: rng.choice(list("abcdefgh"), rows, p=rng.dirichlet(np.ones(8))),
        lambda: rng.lognormal(3, 1, rows).round() * (rng.random(rows) < rng.uniform(0.05, 0.7)),
        lambda: rng.standard_cauchy(rows),
    ]
    columns = [pd.Series(shapes[at]()) for at in rng.integers(8, size=rng.integers(3, 13))]
    gappy = [column.mask(rng.random(rows) < rng.choice([0, 0, 0.1, 0.5])) for column in columns]
    return pd.concat([column for column in gappy if column.nunique() > 1], axis=1)


def test_independent_columns_get_no_finding_between_them():
    searches = (find_constraints(training_of(independent_table(seed))[0]) for seed in range(200))
    assert sum(any(len(c.columns) > 1 for c in found.constraints) for found in searches) <= 2


@pytest.mark.parametrize(
    ("formula", "text"),
    [
        ("x + y + 100", "t = x + y + 100"),
        ("(x + y + z) / 3", "t = x ÷ 3 + y ÷ 3 + z ÷ 3"),
        ("1.8 * x + 32", "t = 1.8 × x + 32"),
        ("1.0837 * x", "t = 1.0837 × x"),
        ("x * y * z / 1000", "t = x × y × z ÷ 1000"),
        ("100 * x / y", "t = 100 × x ÷ y"),
        ("5000 / x", "t = 5000 ÷ x"),
        ("log(x)", "t = ln(x)"),
        ("log10(1 + x) - 3", "t = log10(1 + x) − 3"),
        ("x + 25 * member", "t = x + 25 × member"),
    ],
)
def test_an_equation_is_found_through_rounding_and_dirt(rng, formula, text):
    table = pd.DataFrame(rng.lognormal(4, 0.6, (1500, 3)).round(2), columns=["x", "y", "z"])
    table["member"] = rng.integers(2, size=1500)
    table["t"] = table.eval(formula).round(2)
    table.loc[rng.random(1500) < 0.01, "t"] *= 100
    equations = [found for found in texts(table.round(2)) if "=" in found]
    assert equations == [text]


def test_shares_that_were_each_rounded_add_up(rng):
    table = pd.DataFrame((100 * rng.dirichlet([2, 2, 2, 2], 500)).round(1), columns=list("abcd"))
    (text,) = texts(table)
    assert text.count("−") == 3
    assert " = 100 − " in text


def test_a_long_sum_keeps_its_rare_and_its_small_terms(rng):
    table = pd.DataFrame(rng.integers(1000, size=(2000, 40))).add_prefix("p")
    table["p0"] *= rng.random(2000) < 0.008
    table["p1"] %= 4
    found = find_constraints(training_of(table.assign(total=table.sum(axis=1)))[0]).constraints
    assert [len(c.columns) for c in found if c.kind == Kind.SUM and not c.implied] == [41]


def test_a_nearly_exact_sum_gives_each_of_its_terms(rng):
    table = pd.DataFrame(rng.lognormal(size=(2000, 12)))
    table[12] = table.to_numpy() @ rng.uniform(0.5, 3, 12)
    found = find_constraints(training_of(hide(table, 0.2))[0]).constraints
    assert {c.columns[0] for c in found if c.kind == Kind.APPROXIMATION} == set(range(13))


def test_a_clock_that_wraps_round_is_in_no_sum(rng):
    hour, minute = rng.integers(5, 24, 4000), rng.integers(60, size=4000)
    delay = rng.exponential(20, 4000).round()
    left = np.divmod((60 * hour + minute + delay) % 1440, 60)
    table = pd.DataFrame({"hour": hour, "minute": minute, "delay": delay})
    assert texts(table.assign(left=100 * left[0] + left[1])[delay + minute < 100]) == []


def test_a_thousand_columns_are_searched_as_a_few_are(rng):
    table = pd.DataFrame(rng.lognormal(3, 1, (2600, 1000)).round(2)).add_prefix("x")
    table["x999"] = (table.x5 + table.x700).round(2)
    assert texts(table) == ["x999 = x5 + x700"]


def test_small_and_sparse_tables_are_enough():
    assert "seats = a + b + c" in texts(make_orders(40))
    sparse = texts(hide(make_orders(5000), 0.6))
    assert {"seats = a + b + c", "total = price × quantity", "paid ≤ billed"} <= set(sparse)


def test_one_hot_groups_are_told_apart_though_they_are_shuffled_and_related(rng):
    soil = rng.choice(12, 3000, p=rng.dirichlet(np.ones(12) * 2))
    area = (soil % 3 + (rng.random(3000) < 0.3)) % 4
    table = pd.get_dummies(pd.DataFrame({"soil": soil, "area": area}).astype(str), dtype=int)
    table = hide(table.sample(frac=1, axis=1, random_state=0), 0.2)
    groups = [c for c in find_constraints(training_of(table)[0]).constraints if c.kind == 2]
    names = [{table.columns[column][:4] for column in group.columns} for group in groups]
    assert sorted(zip([len(group.columns) for group in groups], names, strict=True)) == [
        (4, {"area"}),
        (12, {"soil"}),
    ]


def test_only_the_links_of_a_chain_are_listed(rng):
    town = rng.integers(60, size=900)
    table = pd.DataFrame(np.sort(rng.normal(size=(900, 3)), axis=1), columns=["lo", "mid", "hi"])
    for name, size in {"town": 1, "code": 1, "county": 5, "land": 20}.items():
        table[name] = [f"{name}{number // size}" for number in town]
    found = texts(table)
    assert sorted(found[:2]) == ["lo ≤ mid", "mid ≤ hi"]
    assert found[2] == "town and code determine each other"
    assert [text.split(" determines ")[1] for text in found[3:]] == ["county", "land"]


def test_ranges_that_hardly_meet_and_the_tail_of_a_difference_are_no_orders(rng):
    size = rng.normal(50, 10, 4000)
    table = pd.DataFrame({"size": size, "larger": size + rng.normal(12, 5, 4000)})
    assert texts(table.assign(income=rng.lognormal(10, 1, 4000))) == []


def test_a_strong_tendency_is_no_implication(rng):
    kind = rng.choice(list("abcd"), 4000)
    rich = rng.random(4000) < np.where(kind == "a", 0.01, 0.25)
    assert texts(pd.DataFrame({"kind": kind, "rich": np.where(rich, "yes", "no")})) == []


def test_implications_share_a_line_and_skip_what_goes_without_saying(rng):
    plan = rng.choice(["free", "trial", "paid", "team"], 2000)
    fee = rng.lognormal(3, 1, 2000).round(2) * np.isin(plan, ["paid", "team"])
    refund = (fee * rng.random(2000) * (rng.random(2000) < 0.7)).round(2)
    table = pd.DataFrame({"plan": plan, "fee": fee, "refund": refund})
    assert texts(table) == [
        "refund ≤ fee",
        "if plan is free or trial, then fee is 0 and refund is 0",
    ]


def test_the_rows_of_one_subject_prove_nothing(rng):
    subject = np.repeat(np.arange(8), 100)
    height = np.array([150, 158, 163, 170, 171, 180, 188, 195.0])
    table = pd.DataFrame(
        {"height": height[subject], "reach": (height + rng.random(8) * 9)[subject]}
    )
    table = table.assign(arm=np.array(list("abab" * 2))[subject], pulse=rng.normal(size=800))
    assert len(texts(table)) > 2
    assert texts(table, groups=subject) == []


def test_held_out_rows_can_refute_but_never_suggest(rng):
    table = make_orders(1000)[["a", "b", "c", "seats", "town", "county"]]
    training = training_of(table)[0]
    training.matrix[training.held_out, 3] += rng.integers(1, 9, training.held_out.sum())
    assert Kind.SUM not in [c.kind for c in find_constraints(training).constraints]
    training = replace(training, held_out=training.matrix[:, 4] == 0)
    findings = find_constraints(training)
    sizes = [
        len(c.entries)
        for found in (findings, with_all_keys(findings, training))
        for c in found.constraints
        if c.kind == Kind.LOOKUP
    ]
    assert sizes == [11, 12]


def test_the_target_is_in_no_constraint_and_time_has_no_last_value():
    table = make_orders(500)[["seats", "a", "b", "c", "term"]]
    assert texts(table, target=0) == ["term is 12, 36 or 60"]
    assert not any("term is" in text for text in texts(table, time=4))


def test_values_that_move_on_with_time_have_a_grid_but_no_list(rng):
    day = rng.integers(1200, size=1000)
    table = pd.DataFrame(
        {"day": day, "price": 2010 + 5 * (day // 200 + rng.integers(2, size=1000))}
    )
    table["term"] = rng.choice([5012, 5036, 5060], 1000)
    assert texts(table)[0] == "price is 2010, 2015, 2020, 2025, 2030, 2035 or 2040"
    assert texts(table, time=0) == ["term is 5012, 5036 or 5060", "price goes in steps of 5"]


def test_counts_and_rare_amounts_are_not_few_values(rng):
    amounts = rng.lognormal(3, 1, 3000).round(2) * (rng.random(3000) < 0.01)
    assert texts(pd.DataFrame({"count": rng.geometric(0.4, 3000), "amount": amounts})) == []


def test_a_cell_that_does_not_apply_gets_its_one_cause(rng):
    area = rng.integers(20, 90, 1000) * (rng.random(1000) < 0.3)
    table = pd.DataFrame({"pool": area, "flat": ((area == 0) & (rng.random(1000) < 0.5)) * 1})
    table["grade"] = pd.Series(rng.choice(list("abc"), 1000)).where(area > 0)
    assert [t for t in texts(table) if "never" in t] == ["grade is never known when pool is 0"]


def test_six_known_cells_show_that_the_others_do_not_apply(rng):
    pool = np.r_[rng.integers(20, 90, 6), np.zeros(54)]
    table = pd.DataFrame({"pool": pool, "depth": np.where(pool > 0, rng.random(60), np.nan)})
    assert "depth is never known when pool is 0" in texts(table)


def test_the_cause_of_gaps_is_the_one_without_exceptions(rng):
    tested = rng.random(2000) < 0.8
    table = pd.DataFrame({"other": tested & (rng.random(2000) > 0.002), "tested": tested}) * 1
    table["result"] = np.where(tested, rng.random(2000), np.nan)
    assert [t for t in texts(table) if "never" in t] == ["result is never known when tested is 0"]


def test_proofs_are_counted_as_a_plain_loop_counts_them(rng):
    key = rng.integers(-1, 20, 600)
    noisy = np.where(rng.random(600) < 0.01, 1, key % 5)
    codes = np.array([key, key % 4, noisy, rng.integers(-1, 3, 600)], np.int32)
    codes[1, rng.random(600) < 0.2] = -1
    clusters, commonest = np.arange(600, dtype=np.int32) // 30, np.zeros(4, np.int64)
    expected = [0]
    for values in codes[1:]:
        rows = pd.DataFrame({"key": key, "value": values, "cluster": clusters})
        rows = rows[(key >= 0) & (values >= 0)]
        last = rows.groupby("key").shift()
        counted = last.value.notna() & (last.cluster != rows.cluster)
        right = (counted & (last.value == rows.value) & (rows.value != 0)).sum()
        expected.append(right * ((counted & (last.value != rows.value)).sum() <= 0.05 * right))
    proofs = np.zeros(4, np.int64)
    _count_proofs(codes, clusters, 0, commonest, np.full(4, 600), np.full(20, -1), proofs)
    assert proofs.tolist() == expected
    assert min(expected[1:3]) > 0 == expected[3]


def test_a_group_names_each_members_own_value_if_they_differ(rng):
    state = rng.integers(4, size=1000)
    table = pd.DataFrame(
        {
            "sex": np.where(state == 0, "male", "female"),
            "pregnant": np.where(state == 1, "yes", "no"),
            "retired": np.where(state == 2, "yes", "no"),
        }
    )
    assert texts(table) == [
        "at most one of these holds: sex is male, pregnant is yes and retired is yes"
    ]
