"""Point defects, dislocations, stacking faults and inclusions, as the user describes them."""
