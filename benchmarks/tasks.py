"""A default run on the slew, tracking, rendezvous and landing tasks: its final policy, on 1,000 fresh episodes."""

from benchmarks.common import Row, comparison, table_of, train

# Each task has its measure, and what its source reached.
MEASURES = {
    "lm50": ("final_angle_deg", 0.190),
    "slerp": ("tracking_error_deg", 0.073),
    "squad": ("tracking_error_deg", 0.125),
    "rendezvous": ("success", 0.856),
    "landing": ("success", 0.984),
    "landing_thrusters": ("success", 0.576),
}


def score(env: str) -> list[Row]:
    (measure, source), run = MEASURES[env], train(f"env={env} agent=sac evaluation.final_episodes=1000")
    _, final, classical = comparison([run])[measure][:3]
    return [{"task": env, "measure": measure, "sac": final, "classical": classical, "source": source}]


TABLES = {"tasks": table_of(score, MEASURES)}
