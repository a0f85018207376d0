from itertools import combinations, product

from selection import covering


def test_the_quick_suite_keeps_every_pair_in_far_fewer_cases():
    cases = list(product(range(4), range(12), range(2), range(3)))
    kept = [cases[i] for i in covering(cases)]
    assert len(kept) < 60
    for a, b in combinations(range(4), 2):
        assert {(case[a], case[b]) for case in kept} == {(case[a], case[b]) for case in cases}
