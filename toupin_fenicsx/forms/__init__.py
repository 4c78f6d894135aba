"""The terms of the discrete potential."""
