"""A solution in one HDF5 file. docs/files.md gives the layout."""
