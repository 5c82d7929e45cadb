"""The physics of formation-ocp: CasADi formulas with no optimiser and no files. SI units and radians."""
