"""A sample of the seeded problems that tests/projects/long_run.py matches to a trial of every choice."""

from collections import Counter

import pytest

from tests.projects.long_run import IMPOSSIBLE, KINDS, MATCHED, matched


@pytest.mark.parametrize("kind", KINDS)
def test_a_sample_matches_the_trial(kind):
    endings = Counter(matched(seed) for seed in range(36, 96) if KINDS[seed % len(KINDS)] is kind)
    assert endings.keys() <= {MATCHED, IMPOSSIBLE} and endings[MATCHED] >= 15
