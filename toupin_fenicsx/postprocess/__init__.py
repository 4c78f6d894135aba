"""What a solved state gives: fields, forces and atoms."""
