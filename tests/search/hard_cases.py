"""Each kind of hard rows under two or three metrics, with and without normalizing."""

import pytest

J, KL, JS, HELLINGER = "jeffreys", "kl", "jensen-shannon", "hellinger"
CHI = "chi-squared"

# The bins leave each kind of vector tail, and the centers fill part of a panel, one, or several.
hard_cases = pytest.mark.parametrize(
    ("kind", "metric", "normalize", "d", "k"),
    [
        ("patches", J, True, 130, 33),
        ("patches", KL, True, 37, 70),
        ("near-duplicates", J, False, 16, 16),
        ("near-duplicates", HELLINGER, True, 3, 5),
        ("float32 spacing", JS, True, 8, 40),
        ("float32 spacing", J, False, 37, 70),
        ("at the screen's margin", J, True, 37, 70),
        ("at the screen's margin", KL, False, 16, 16),
        ("at the sweep's margin", JS, False, 3, 5),
        ("at the sweep's margin", KL, True, 8, 40),
        ("peaked", J, True, 8, 40),
        ("peaked", JS, False, 37, 70),
        ("large counts", HELLINGER, False, 16, 16),
        ("large counts", KL, True, 3, 5),
        ("float32", HELLINGER, True, 37, 70),
        ("float32", J, False, 3, 5),
        ("unnormalized", KL, False, 130, 33),
        ("unnormalized", JS, False, 16, 16),
        ("ties", HELLINGER, False, 8, 40),
        ("ties", J, True, 3, 5),
        ("below float32", KL, True, 37, 70),
        ("below float32", J, False, 16, 16),
        ("huge totals", JS, True, 130, 33),
        ("huge totals", HELLINGER, False, 37, 70),
        ("near-duplicates", CHI, False, 37, 70),
        ("float32 spacing", CHI, True, 3, 5),
        ("below float32", CHI, True, 8, 40),
        ("huge totals", CHI, False, 16, 16),
    ],
)

near_ties = pytest.mark.parametrize(
    ("metric", "size", "d"),
    [
        (J, 1e-2, 40),
        (J, 1e-4, 250),
        (KL, 0.3, 40),
        (KL, 1e-3, 2),
        (JS, 1e-5, 40),
        (HELLINGER, 1e-3, 40),
        (CHI, 1e-4, 40),
    ],
)
