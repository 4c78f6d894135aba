#!/bin/sh
# Prints the name of a Python of 3.12 or later that can make a virtual environment.

# A name on PATH may be a shim that fails, so each candidate is run.
for candidate in ${PYTHON:-} python3.12 python3.13 python3.14 python3 python \
    "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.*/bin/python3; do
    if "$candidate" -c 'import sys, ensurepip; sys.exit(sys.version_info < (3, 12))' \
        >/dev/null 2>&1; then
        echo "$candidate" && exit
    fi
done
command -v uv >/dev/null || exit 1
uv python find --system '>=3.12' 2>/dev/null ||
    { uv python install 3.12 >&2 && uv python find --system 3.12; }
