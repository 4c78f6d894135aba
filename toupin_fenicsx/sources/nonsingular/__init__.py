"""Spread cores: dislocations as a smooth plastic distortion."""
