"""What the user describes: materials, defects and conditions."""
