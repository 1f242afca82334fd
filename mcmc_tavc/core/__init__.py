"""What every layer needs: types, checks, faults, warnings, estimates and compiling."""
