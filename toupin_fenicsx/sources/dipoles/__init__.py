"""The paper's model: defects as force dipoles."""
