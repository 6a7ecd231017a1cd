"""The checker, consistency and the operators, against brute force and the paper's theories."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lungwatch import InputError
from lungwatch_host.studies.theories.consistency import (
    check_consistency,
    consequences,
    implies,
    is_satisfiable,
    overlaps,
    redundant_terms,
)
from lungwatch_host.studies.theories.formulas import MAX_VALUE, Term, parse_relation
from lungwatch_host.studies.theories.operators import expansion, fusion, reduction, union
from lungwatch_host.studies.theories.packets import Place
from lungwatch_host.studies.theories.theory import Feature, Theory, values_of, violations


def relation(text):
    return parse_relation(text.split(",") if text else [])


def theory(names, sensor=0, **relations):
    constants = {
        name: Feature(sensor, Place(3, 0, i), 0, MAX_VALUE) for i, name in enumerate(names)
    }
    return Theory(constants, {name: relation(text) for name, text in relations.items()})


def ten(letter):
    return [f"{letter}{index}" for index in range(10)]


def holding(theory, values):
    (distances,) = violations(theory, np.array([values]))
    return [name for name, far in zip(theory.relations, distances, strict=True) if not far]


# Eq. 20 to 23, 25 to 28 and 40 to 43, slips included.
SENSOR_R = theory(
    ten("r"),
    bron="r0<=r2<=r1, r0+2<=r1, r3=r4=r5=r6=r7=r8=r9=0",
    crac="r2<=r1<=r0, r2+1<=r0<=r2+2, r5<=r3<=r4<=r6, r5+2<=r6<=r5+4, r9<=r8<=r7, r9+3<=r7",
    rhon="r1<=r2<=r0, r1+6<=r0, r3<=r6<=r5<=r4, r4<=r3+2, r7=r8=r9=0",
    wheez="r0=r1=r2=0, r6<=r4<=r3<=r5, r6+6<=r5, r9<=r8<=r7, r7<=r9+2",
)
SENSOR_I = theory(
    ten("i"),
    sensor=1,
    bron="i0<=i2<=i3<=i1, i0+5<=i1, i4=i5=0<=i6, i6<=i4+1, i7=i8=i9=0",
    crac="i0=i1<=i2=i3, i3<=i0+2, i5<=i4=i6, i5<=i4+2, i9<=i7<=i8, i9+2<=i8",
    rhon="i3<=i2<=i0<=i1, i3+7<=i1, i4<=i5<=i6, i4+7<=i6, i7=i8=i9=0",
    wheez="i1<=i2<=i0<=i3, i3<=i1+2, i6<=i5<=i4, i4<=i6+2, i7<=i9<=i8, i7+2<=i8",
)
# C0 to C9 under the names that eq. 37 gives them.
KEPT = ["r0", "r1", "r2", "i0", "i1", "i2", "r8", "r9", "i8", "i9"]
FUSED = theory(
    KEPT,
    bron="r0<=r2<=r1, r0+2<=r1, i0<=i2<=i1, i0+5<=i1, r8=r9=i8=i9=0",
    crac="r2<=r1<=r0, r2+1<=r0<=r2+2, i0=i1<=i2, i2<=i0+2, r9<=r8, i9+2<=i8",
    rhon="r1<=r2<=r0, r1+6<=r0, i2<=i0<=i1, r8=r9=i8=i9=0",
    wheez="r0=r1=r2=0, i1<=i2<=i0, r9<=r8, r9<=r8, i9<=i8",
)

NAMES = st.sampled_from([None, "x", "y", "z"])
TERMS = st.builds(Term, NAMES, st.integers(-MAX_VALUE, MAX_VALUE), NAMES, st.booleans())
RELATIONS = st.lists(TERMS, max_size=4).map(tuple)
EVERY_VALUE = np.array(list(product(range(MAX_VALUE + 1), repeat=3)))


def models_of(terms):
    return violations(Theory(theory("xyz").constants, {"r": terms}), EVERY_VALUE)[:, 0] == 0


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([1, 3, 2, 0, 0, 0, 0, 0, 0, 0], ["bron"]),
        ([1, 2, 2, 0, 0, 0, 0, 0, 0, 0], []),
        ([1, 3, 2, 0, 0, 0, 0, 0, 0, 1], []),
        ([3, 2, 1, 2, 3, 1, 4, 5, 3, 2], ["crac"]),
        ([4, 2, 1, 2, 3, 1, 4, 5, 3, 2], []),
        ([8, 2, 5, 1, 3, 2, 2, 0, 0, 0], ["rhon"]),
        ([0, 0, 0, 5, 4, 7, 1, 3, 2, 1], ["wheez"]),
    ],
)
def test_the_checker_on_the_printed_theory(values, expected):
    assert holding(SENSOR_R, values) == expected


def test_a_violation_is_the_sum_of_what_each_term_lacks():
    assert violations(theory("xy", r="x + 2 <= y, x = 1"), np.array([[4, 3]])) == 3 + 3


def test_values_come_from_the_named_sensor_and_stay_in_range():
    packets = np.zeros((2, 3, 4, 128))
    packets[1, :, 2, 37] = [-50, 0, 50]
    one = Theory({"x": Feature(1, Place(2, 1, 5), -4, 14)}, {})
    assert values_of(one, packets).ravel().tolist() == [0, 2, MAX_VALUE]


@pytest.mark.parametrize("printed", [SENSOR_R, SENSOR_I, FUSED])
def test_the_printed_theories_are_consistent(printed):
    assert all(map(is_satisfiable, printed.relations.values()))


def test_only_eq_26_and_28_can_hold_at_once():
    assert overlaps(SENSOR_R.relations) == overlaps(FUSED.relations) == []
    assert overlaps(SENSOR_I.relations) == [("crac", "wheez")]
    assert holding(SENSOR_I, [0, 0, 0, 0, 0, 0, 0, 0, 2, 0]) == ["crac", "wheez"]


def test_the_slips_in_eq_26_and_43_are_found():
    assert redundant_terms(SENSOR_I.relations["crac"]) == relation("i5 <= i4 + 2")
    assert redundant_terms(FUSED.relations["wheez"]) == relation("r9 <= r8")


@pytest.mark.parametrize(
    ("name", "omitted"),
    [
        ("bron", ""),
        ("crac", "r9 <= 6"),
        ("rhon", "7 <= i1"),
        ("wheez", "i0 <= i1 + 2, r8 <= r9 + 2, 2 <= i8"),
    ],
)
def test_fusion_gives_the_printed_theory_and_the_consequences_it_omits(name, omitted):
    ours = fusion(SENSOR_R, SENSOR_I, KEPT)
    assert set(ours.constants) == set(KEPT)
    assert list(ours.relations) == list(FUSED.relations)
    whole = FUSED.relations[name] + relation(omitted)
    assert implies(ours.relations[name], whole)
    assert implies(whole, ours.relations[name])
    assert not any(implies(FUSED.relations[name], (term,)) for term in relation(omitted))


@settings(max_examples=50)
@given(RELATIONS, RELATIONS)
def test_satisfiability_and_implication_agree_with_trying_every_value(one, other):
    assert is_satisfiable(one) == models_of(one).any()
    assert implies(one, other) == models_of(other)[models_of(one)].all()


@settings(max_examples=50)
@given(RELATIONS.filter(is_satisfiable))
def test_consequences_are_the_exact_projection(terms):
    for_some_z = models_of(terms).reshape(-1, MAX_VALUE + 1).any(axis=1)
    assert (models_of(consequences(terms, ["x", "y"])) == for_some_z.repeat(MAX_VALUE + 1)).all()


@given(TERMS)
def test_a_term_survives_printing(term):
    assert relation(str(term)) == (term,)


def test_a_contradiction_is_named_without_the_innocent_terms():
    with pytest.raises(InputError, match=r"'r' can never hold.* give x \+ 5 <= y and y \+ 5 <= z$"):
        check_consistency({"r": relation("x + 5 <= y, w <= x, y + 5 <= z")})


def test_overlapping_classes_are_found():
    assert overlaps(theory("x", a="x <= 3", b="3 <= x <= 5", c="6 <= x").relations) == [("a", "b")]


def test_reduction_drops_the_relations_that_need_a_dropped_constant():
    assert reduction(theory("xyz", a="x <= y", b="y <= z"), ["z"]) == theory("xy", a="x <= y")


def test_reduction_undoes_expansion():
    small, large = theory("xy", a="x <= y"), theory("xyz", a="x <= y", b="y <= z")
    assert expansion(small, {"b": large.relations["b"]}, {"z": large.constants["z"]}) == large
    assert reduction(large, ["z", "b"]) == small


def test_union_shares_what_agrees():
    both = theory("xy", a="x <= y", b="y = 0")
    assert union(theory("xy", a="x <= y"), both) == both


@pytest.mark.parametrize(
    ("operation", "cause"),
    [
        (lambda: reduction(SENSOR_R, ["i0"]), "no symbol i0"),
        (lambda: expansion(SENSOR_R, {"bron": ()}), "already has a symbol bron"),
        (lambda: expansion(SENSOR_R, {"new": relation("x = 0")}), "x, which is not a constant"),
        (lambda: expansion(SENSOR_R, {"new": relation("r0 + 1 <= r0")}), "can never hold"),
        (lambda: union(SENSOR_R, SENSOR_I), "define the relation bron differently"),
        (lambda: union(theory("x"), theory("x", sensor=1)), "constant x different features"),
        (lambda: fusion(SENSOR_R, reduction(SENSOR_I, ["rhon"]), KEPT), "only one.*class rhon"),
        (lambda: fusion(SENSOR_R, SENSOR_I, ["x"]), "no symbol x"),
    ],
)
def test_an_operator_refuses(operation, cause):
    with pytest.raises(InputError, match=cause):
        operation()
