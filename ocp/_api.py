"""The public names of `ocp`. Everything else may change between releases."""

# ruff: noqa: F401

from ocp.errors import InputError, NoPlanError, OcpWarning
from ocp.faces import Plan, Problem, Program, Replay, example, load, load_plan
from ocp.files.orbits.oem import read_oem
from ocp.files.orbits.omm import read_omm
from ocp.files.orbits.opm import read_opm
from ocp.files.orbits.tle import read_tle
from ocp.plans.record import Burn, DeputyPlan, Margin, Miss
from ocp.statement.burn_constraints import FiringPoints, MaxBurn, MinBurn, MinGap, NoBurn, ThrustAxes
from ocp.statement.burn_only import BurnOnly
from ocp.statement.costs import LeastTime, SumOfComponents, SumOfNorms, SumOfSquares
from ocp.statement.deputy import Deputy
from ocp.statement.environment import Environment, Firing, Spacecraft
from ocp.statement.forces import Drag
from ocp.statement.impulse import Impulse
from ocp.statement.orbit import Earth, Orbit, Window
from ocp.statement.path_constraints import KeepOut, MaxRange, MinAltitude, MinSeparation, PassiveSafety
from ocp.statement.periodic import Periodic
from ocp.statement.placements import ElementDifferences, Formation, RelativeElements, RelativeState
from ocp.statement.protocols import Constraint, Cost, Force, Named, Satellite, Target
from ocp.statement.waypoints import Waypoint
from ocp.statement.zones import Box, Corridor
from ocp.studies.compare import Comparison
from ocp.studies.disperse import Dispersion
from ocp.studies.propagate import Propagation
from ocp.studies.simulate import fly
from ocp.studies.sweep.sweep import Sweep, sweep
from ocp.vocabulary.readings import State
from ocp.vocabulary.trajectory import Trajectory
