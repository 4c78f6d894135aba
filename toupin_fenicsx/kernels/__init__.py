"""From a UFL density to code that integrates it or its variation."""
