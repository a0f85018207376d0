from itertools import combinations, product

from selection import covering


def test_the_quick_suite_keeps_every_pair_in_far_fewer_cases():
    cases = list(product(range(4), range(12), range(2), range(3)))
    kept = [cases[i] for i in covering(cases, range(4))]
    assert len(kept) < 60
    for a, b in combinations(range(4), 2):
        assert {(case[a], case[b]) for case in kept} == {(case[a], case[b]) for case in cases}


def test_the_sanitizers_keep_every_value_and_the_pairs_with_a_size():
    cases = list(product(range(3), range(12), range(2), range(5)))
    kept = [cases[i] for i in covering(cases, [2])]
    assert len(kept) < 30
    for a in 0, 1, 3:
        assert {(case[a], case[2]) for case in kept} == {(case[a], case[2]) for case in cases}
