"""Calibration files, in the formats that the usual tools write."""
