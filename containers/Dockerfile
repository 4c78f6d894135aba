# Build from the project's root:  docker build -f containers/Dockerfile -t toupin_fenicsx .
FROM debian:13.1-slim

# Debian drops superseded versions from its archive, so these follow the base's release unpinned.
COPY containers/system-packages.txt /opt/toupin/
# hadolint ignore=DL3008
RUN apt-get update \
    && xargs apt-get install -y --no-install-recommends python3-dev python3-venv \
        </opt/toupin/system-packages.txt \
    && rm -rf /var/lib/apt/lists/*

# The DOLFINx wheel finds its MPI through a virtual environment's prefix.
COPY containers/requirements.lock /opt/toupin/
RUN python3 -m venv /opt/venv \
    && /opt/venv/bin/pip install --no-cache-dir --no-deps -r /opt/toupin/requirements.lock
ENV PATH=/opt/venv/bin:$PATH

COPY pyproject.toml README.md LICENSE /opt/toupin/
COPY toupin_fenicsx /opt/toupin/toupin_fenicsx
COPY demos /opt/toupin/demos
COPY docs/tutorials /opt/toupin/tutorials
# The home folder is open to all, so that `docker run --user` can own the mounted results.
RUN pip install --no-cache-dir --no-deps --no-build-isolation /opt/toupin \
    && pip check \
    && jupytext --to notebook /opt/toupin/tutorials/*.py \
    && useradd --create-home --uid 1000 toupin \
    && mkdir /home/toupin/results \
    && chmod 1777 /home/toupin /home/toupin/results

USER 1000
# Only Jupyter's port is published, so the 3D views go through its proxy.
ENV HOME=/home/toupin PYVISTA_TRAME_SERVER_PROXY_PREFIX=/proxy/
WORKDIR /home/toupin
EXPOSE 8888
CMD ["mpirun", "-n", "2", "python", "-m", "mpi4py", "/opt/toupin/demos/first_dislocation.py"]
