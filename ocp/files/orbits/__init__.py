"""Orbits from the files that people have: OPMs, OEMs, TLEs and OMMs."""
