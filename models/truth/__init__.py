"""The numerical ECI simulator. It shares no dynamics with the mean-element model.

It solves r'' = gravity(r) + further(t, r, r') for one satellite, through impulses or a thruster's firings.

    flight           A satellite flown through its burns, and its state at any time. Start here.
    integrator       The Runge-Kutta step, and coasts under J2
    sky_integrator   The same step under real forces and a thruster
    layout           Names for the parts of the flat vectors that compiled steps take and give
    forces, sky_forces, geopotential, push   The accelerations
    ephemeris        The Sun, the Moon and the Earth's axes
    tableau          The Runge-Kutta coefficients
"""
