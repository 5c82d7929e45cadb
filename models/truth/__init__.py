"""The numerical ECI simulator. It shares no dynamics with the mean-element model.

It solves r'' = gravity(r) + further(t, r, r') for one satellite, through impulses or a thruster's firings.

    flight       A satellite flown through its burns, and its state at any time. Start here.
    integrator   The loop over one coast
    control      Whether a step is kept, and the length of the next
    step         The Runge-Kutta step, and its error
    corners      Where a step meets a layer of the air or the shadow
    pulses       What a user's force does between the stages
    refusals     Why a satellite cannot be flown
    sky          Real forces and a thruster, as the integrator takes them
    forces, sky_forces, geopotential, push   The accelerations
    ephemeris    The Sun, the Moon and the Earth's axes
    layout       Names for the parts of the flat vectors that compiled steps take and give
    tableau      The Runge-Kutta coefficients
"""
