"""A cost and a constraint of one's own: late fuel costs more, and the deputy stays below a ceiling."""

import ocp


def fuel_with_urgency(trajectory: ocp.Trajectory) -> object:
    return sum(burn.size_m_s * (1 + burn.time_s / 86400) for burn in trajectory.burns)


def below_ceiling(trajectory: ocp.Trajectory) -> object:
    return trajectory.always(lambda state: state.position_m[0] <= 18_000)


problem = ocp.example("heo_grow_and_turn").replace(
    cost=fuel_with_urgency, constraints=[ocp.Named(below_ceiling, "ceiling", "m", tolerance=1.0)], impulses=3
)

if __name__ == "__main__":
    print(problem.solve())
