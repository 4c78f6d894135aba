"""Pictures, by PyVista or Matplotlib."""
