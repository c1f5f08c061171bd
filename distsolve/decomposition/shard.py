"""A run of cities and their warm starts: questions in, cuts out. Every back end wraps this one class."""

from typing import NamedTuple

import numpy as np

from distsolve.decomposition.costs import base_level, costs_of
from distsolve.kernels import answers, city, settling
from distsolve.kernels.arranging import BUCKETS
from distsolve.kernels.city import Cities, Scratch
from distsolve.kernels.cover_bits import STRIDE, byte_counts, unset_bits
from distsolve.kernels.lanes import aligned_zeros, padded
from distsolve.kernels.survey import SKETCH_DEPTHS, survey
from distsolve.kernels.system import ROW_FIELDS, matrix_for
from distsolve.model.arrays import Floats
from distsolve.model.curves import Curves
from distsolve.model.problem import CityBlock

FIRST_STEP = 1e-5  # the depth at which a slope stands for the right-hand slope at zero


class CitySurvey(NamedTuple):
    """What the master needs to know of each city before the first round."""

    top: Floats  # its log-damage with only the minimums spent
    first_weight: Floats
    deepest: Floats
    growth: Floats
    sketch: Floats  # NaN where first_weight and growth give its curve exactly
    largest_value: Floats  # one for each shard
    value: Floats
    min_spend: Floats
    max_spend: Floats


class Settled(NamedTuple):
    """The final plan of a shard. Spends leave out the minimums only in `city_spend`."""

    asset_spend: Floats
    log_damage: Floats
    attack_share: Floats
    option_spend: Floats
    city_spend: Floats
    city_depth: Floats
    tied_weight: Floats  # C'(0) of a city that spends nothing and has a tie at its top, and otherwise NaN


class Shard:
    def __init__(self, block: CityBlock, first_city: int) -> None:
        self.block, self.first_city = block, first_city
        self.cities = range(first_city, first_city + len(block.city_names))
        self.answered = -1  # the serial number of the question whose plan and weights are held
        self._survey: CitySurvey | None = None

    def survey(self) -> CitySurvey:
        """Prepare the cities, the first time, and describe them."""
        if self._survey is None:
            block = self.block
            self._flat, self._scratch = _flatten(block)
            self._cuts = np.zeros((len(self.cities), 2, 4))
            sketch = np.full((len(self.cities), len(SKETCH_DEPTHS)), np.nan)
            survey(self._flat, self._scratch, base_level(block.option_curves), sketch)
            facts = self._flat.facts.T[[city.TOP, city.FIRST_WEIGHT, city.DEEPEST, city.LEAST_GROWTH]]
            largest = block.value.max(initial=0.0, keepdims=True)
            self._survey = CitySurvey(
                facts[0], facts[1], facts[2], facts[3], sketch, largest, *block.totals()
            )
        return self._survey

    def answer(self, serial: int, questions: Floats, accuracy: float, leeway: float) -> tuple[Floats, int]:
        """Each city's two cuts, and the number of Newton steps that they took."""
        self.survey()
        steps = answers.answer(self._flat, self._scratch, _writable(questions), accuracy, leeway, self._cuts)
        self.answered = serial
        return self._cuts.copy(), steps

    def settle(self, grants: Floats) -> Settled:
        """The plan that is held, fitted to the grants. This changes nothing, so it can be repeated."""
        block, scores = self.block, np.zeros((len(grants), 3))
        assets, option_spend = np.zeros((3, len(block.value))), np.zeros(block.option_curves.size)
        settling.settle(self._flat, self._scratch, _writable(grants), assets, option_spend, scores)
        spend = scores[:, settling.SPEND]
        return Settled(
            with_minimums(block.asset_curves, assets[settling.ASSET_SPEND]),
            assets[settling.LOG_DAMAGE],
            assets[settling.ASSET_SHARE],
            with_minimums(block.option_curves, option_spend),
            spend,
            scores[:, settling.DEPTH],
            self._first_weights((spend == 0) & (scores[:, settling.TIED] > 1)),
        )

    def _first_weights(self, tied: np.ndarray) -> Floats:
        cuts = np.full((len(tied), 2, 4), np.nan)
        if tied.any():
            flat = self._flat
            fresh = flat._replace(
                asset_state=np.zeros(flat.asset_state.shape),
                option_state=np.zeros(flat.option_state.shape),
                facts=flat.facts.copy(),
            )
            fresh.facts[:, [city.LAST_DEPTH, city.LAST_WEIGHT]] = 0.0
            questions = np.zeros((len(tied), 4))
            questions[:, answers.ASKED_DEPTH] = np.where(tied, FIRST_STEP, np.nan)
            questions[:, answers.MOST] = np.inf
            answers.answer(fresh, self._scratch, questions, 1e-6 * FIRST_STEP, 0.0, cuts)
        return cuts[:, answers.PLANNED, answers.WEIGHT]


def with_minimums(curves: Curves, spend: Floats) -> Floats:
    """Add the minimums to spends above them, in place, without rounding past a maximum."""
    if curves.min_spend is not None:
        spend += curves.min_spend
    if curves.max_spend is not None:
        np.minimum(spend, curves.max_spend, out=spend)
    return spend


def _writable(array: np.ndarray) -> np.ndarray:
    """Arrow and Ray hand out read-only arrays, for which numba would compile everything again."""
    return array if array.flags.writeable and array.flags.c_contiguous else array.copy()


def _flatten(block: CityBlock) -> tuple[Cities, Scratch]:
    with np.errstate(divide="ignore"):
        log_value = np.log(block.value)
    if block.asset_curves.min_spend is not None:
        log_value -= base_level(block.asset_curves)
    offsets = np.zeros((4, len(block.asset_offsets)), np.int64)
    offsets[city.ASSETS], offsets[city.OPTIONS] = block.asset_offsets, block.option_offsets
    assets, options = offsets[:2, 1:] - offsets[:2, :-1]
    np.cumsum(byte_counts(assets, options), axis=1, out=offsets[city.BY_OPTION :, 1:])
    cities = Cities(
        offsets,
        unset_bits(block.coverage, *offsets[city.BY_OPTION :, -1]),
        np.empty(len(log_value), np.int32),
        log_value,
        costs_of(block.asset_curves),
        costs_of(block.option_curves),
        np.zeros((2, len(log_value))),
        np.zeros((4, block.option_curves.size)),
        np.zeros((len(assets), city.FACTS)),
    )
    most_assets, most_options = int(assets.max()), int(options.max())
    return cities, Scratch(
        aligned_zeros(ROW_FIELDS * (padded(most_options) + padded(most_assets) + STRIDE)).reshape(
            ROW_FIELDS, -1
        ),
        np.zeros((3, most_options)),
        matrix_for(most_options),
        np.zeros(max(most_assets, BUCKETS) + 1, np.int64),
    )
