"""A start for `pd_tuned` from the model: the loop that holds the body stillest against its modes, and has margins.

Near modes as slow as the loop, few gains have margins, and a search by flights alone ends at very slow ones.
"""

import numpy as np

from adr.control.laws.braking import DAMPING, DISTURBANCE, RATE_GAIN, SLOPE, STIFFNESS
from adr.dynamics.jit import Array
from adr.tuning.candidates import Judge
from adr.tuning.laws import PD_TUNED
from adr.tuning.search import SEED

HOLDING_GAINS = [SLOPE, RATE_GAIN, STIFFNESS, DAMPING, DISTURBANCE]  # The first two are searched as logarithms.
BOUNDS = np.array([np.log((0.02, 0.45)), np.log((0.05, 1.5)), (-1.2, 0.5), (-1.2, 0.5), (-0.6, 0.5)])
DB_PRICE, RINGING_PRICE = 2.0, 3.0  # These are paid for each dB, and for each factor of e.
SPEED_WORTH = np.array([2, 4, 1, 2]) / 12  # These weigh each logarithm. The least agile axis counts twice.
GENERATIONS, MODELS, REVISIONS = 20, 8, 3


def holding_loop(judge: Judge, table: Array, db_price: float = DB_PRICE, revisions: int = REVISIONS) -> Array:
    """Return `table` with new values for the gains that act near the target. A gain that is zero stays zero."""
    from scipy.optimize import differential_evolution

    open_loop = judge.open_loop

    def tables(points: Array) -> Array:
        gains, found = points.T.reshape(-1, len(HOLDING_GAINS), 2).copy(), np.tile(table, (points.shape[1], 1, 1))
        gains[:, :2] = np.exp(gains[:, :2])
        found[:, HOLDING_GAINS] = gains * (table[HOLDING_GAINS] != 0)
        return found

    def cost(points: Array, models: Array) -> Array:
        lacking_db = np.maximum(
            open_loop.peaks_db(candidates := tables(points), PD_TUNED, models).max(axis=1) - judge.aims.peak_db, 0
        )
        return (
            db_price * lacking_db
            + RINGING_PRICE * open_loop.log_ringing(candidates, PD_TUNED)
            - SPEED_WORTH @ points[:4]
        )

    models, population = np.linspace(0, len(open_loop) - 1, MODELS).astype(int), "latinhypercube"
    options = {"vectorized": True, "updating": "deferred", "polish": False, "tol": 0, "popsize": 8, "rng": SEED}
    options |= {"maxiter": GENERATIONS, "recombination": 0.9, "mutation": (0.4, 0.8)}
    for revision in range(revisions):  # Each uses the models that are worst for the best few of the last.
        found = differential_evolution(cost, np.repeat(BOUNDS, 2, axis=0), (models,), init=population, **options)
        population, best = found.population, found.population[np.argsort(found.population_energies)[:MODELS]]
        if revision < revisions - 1:
            judge.find_worst(tables(best.T)[0])
            open_loop.add(judge.worst)
        models = np.argsort(-open_loop.peaks_db(tables(best.T), PD_TUNED).mean(axis=0))[:MODELS]
    return tables(best.T)[cost(best.T, np.arange(len(open_loop))).argmin()]
