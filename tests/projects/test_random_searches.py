"""A sample of the seeded problems that tests/projects/long_run.py matches to a trial of every choice."""

from collections import Counter

from tests.projects.long_run import IMPOSSIBLE, MATCHED, matched


def test_a_sample_matches_the_trial():
    endings = Counter(matched(seed) for seed in range(35, 65))
    assert endings.keys() == {MATCHED, IMPOSSIBLE} and endings[MATCHED] >= 22
