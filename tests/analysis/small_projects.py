"""Two towns whose projects can be weighed by hand. A flood is certain, and each town stands to lose 100."""

import distsolve

LEVEE_AND_PUMP = 152  # the least loss for a budget of 10
PROJECTS = [  # city, project, cost, the flood's part that it removes, what it covers, group
    ("A", "levee", 6, 0.5, "homes", None),  # a benefit of 30
    ("A", "sirens", 1, 0.15, "shops", None),  # 6
    ("A", "study", 1, 0, None, None),
    ("B", "pump", 4, 0.3, "homes", "river"),  # 18
    ("B", "wall", 6, 0.4, "homes", "river"),  # 24
    ("B", "sirens", 2, 0.05, "shops", None),  # 2
    (None, "dam", 50, 0.5, None, None),  # 100
]


def towns(budget=10, periods=None, decided=None, **tables):
    """`periods` are their budgets, from 2027 on, and `decided` maps names to decisions."""
    city, project, cost, part, covers, group = map(list, zip(*PROJECTS, strict=True))
    if periods:
        tables["periods"] = {"period": list(range(2027, 2027 + len(periods))), "budget": periods}
    return distsolve.Problem.from_tables(
        assets={"city": list("AABB"), "asset": ["homes", "shops"] * 2, "value": [60, 40] * 2},
        hazards={"city": ["A", "B"], "hazard": ["flood"] * 2, "probability": [1, 1]},
        projects={
            "city": city,
            "project": project,
            "cost": cost,
            "reduces": [f"flood={fraction}" for fraction in part],
            "covers": covers,
            "group": group,
            "decision": [(decided or {}).get(name) for name in project],
        },
        budget=None if periods else budget,
        attack_probability=0,
        defaults={table: {"curve": "none"} for table in ("assets", "hazards")},
        **tables,
    )
