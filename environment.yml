# DOLFINx, PETSc and MPI from conda-forge. `make setup` makes .venv from this file, and pip then adds
# the package with what pyproject.toml lists.
name: toupin
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python=3.12
  - fenics-dolfinx=0.11
  - petsc=*=real_*
  - petsc4py
  - mpich
  - h5py
  - scipy
  - pip
