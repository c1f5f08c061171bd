"""What a solve finds, as arrays in the problem's row order, before names are attached."""

from typing import NamedTuple, Protocol

from distsolve.model.arrays import Floats
from distsolve.model.problem import CityBlock


class BlockPlan(NamedTuple):
    """The plan and proof of one CityBlock."""

    asset_spend: Floats
    expected_damage: Floats  # per asset, through every layer, if attacked
    attack_share: Floats  # per asset; sums to 1 over the whole country
    option_spend: Floats
    log_city_price: Floats  # per city, as in CountryPlan
    log_attack_weight: float  # as in CountryPlan


class CountryPlan(NamedTuple):
    """The plan and proof above the assets."""

    option_spend: Floats
    hazard_spend: Floats
    hazard_loss: Floats
    attack_spend: Floats  # per city: x_i
    log_damage: Floats  # per city: log f_i(x_i), before country options
    effectiveness: Floats  # per city: -f_i'/f_i
    city_share: Floats  # per city: the sum of its attack shares
    log_city_price: Floats  # per city: the price of its money; the budget's unless a city limit binds
    log_budget_price: float  # -inf when money is left over
    log_attack_weight: float  # log W of the certificate; -inf with no attack


class PartSink(Protocol):
    """Somewhere picklable for a worker to write its own result rows. Writing a part twice is harmless."""

    def write(self, first_city: int, block: CityBlock, plan: BlockPlan) -> None: ...


class Outcome(NamedTuple):
    """Everything that the round loop hands back."""

    status: str
    objective: float
    lower_bound: float
    log_attack_loss: float  # -inf with no attack
    hazard_loss: float
    spent: float
    unprotected_loss: float  # with nothing spent at all
    country: CountryPlan
    blocks: list[tuple[range, BlockPlan]]  # in city order; empty if the workers wrote to a sink
    rounds: list["Round"]
    start_seconds: float  # loading kernels
    read_seconds: float  # workers loading their cities
    write_seconds: float  # workers writing to the sink
    profile: dict[str, float]  # seconds in `cities`, `master` and `communication`, and `newton_steps`


class Round(NamedTuple):
    """The best bounds after one round, and the seconds since solving began."""

    round: int
    lower_bound: float
    upper_bound: float
    seconds: float
