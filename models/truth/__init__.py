"""The numerical ECI simulator. It shares no dynamics with the mean-element model."""
