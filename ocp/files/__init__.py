"""Scenario, plan, CSV and CCSDS files."""
