"""Energy densities, elastic moduli and crystals."""
