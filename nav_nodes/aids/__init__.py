"""The sensors that plug into the inertial filter, a file for each. `aid.py` says what one declares."""
