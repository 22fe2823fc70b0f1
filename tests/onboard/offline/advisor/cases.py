"""Seeded random lines and trains, of four kinds of railway."""

import numpy as np

from tests.onboard.offline.advisor.support import Simple, Track

# Length in km, limits in km/h, steepest per mille, mass in t, kW a tonne, train length in m.
KINDS = {
    "suburban": ((3, 8), (60, 120), 20, (120, 300), (8, 14), (50, 150)),
    "regional": ((8, 25), (70, 140), 15, (150, 400), (5, 10), (0, 200)),
    "intercity": ((25, 60), (100, 200), 10, (400, 700), (6, 12), (150, 400)),
    "freight": ((15, 50), (50, 100), 8, (1200, 3000), (1.8, 3), (400, 750)),
}


def random_case(seed):
    """The kind, a track and a train."""
    random = np.random.default_rng(seed)
    kind = list(KINDS)[seed % len(KINDS)]
    km, (slowest, fastest), steepest, *figures = KINDS[kind]
    length_m = round(1000 * random.uniform(*km))

    def starts(mean_m):
        places = random.integers(1, length_m // 10, random.poisson(length_m / mean_m))
        return [0, *(10 * np.unique(places)).tolist()]

    limits = [
        (at, 10 * round(random.triangular(slowest, fastest, fastest) / 10)) for at in starts(3500)
    ]
    gradients = [(at, round(random.triangular(-steepest, 0, steepest), 1)) for at in starts(900)]
    mass_t, kw_per_t, train_m = (random.uniform(*span) for span in figures)
    freight = kind == "freight"
    train = Simple(
        mass_t=round(mass_t),
        force_kn=round(mass_t * (0.2 if freight else random.uniform(0.5, 1))),
        brake_kn=round(mass_t * (0.3 if freight else random.uniform(0.5, 0.9))),
        power_kw=round(mass_t * kw_per_t),
        length_m=round(train_m),
        rotating=1.06,
        top_kmh=fastest,
        resistance=(round(13 * mass_t), round(0.06 * mass_t, 1), round(0.3 + mass_t / 700, 2)),
        efficiency=0.87,
        returned=float(random.choice([0, 0.7])),
    )
    return kind, Track(length_m, limits, gradients), train
