#!/bin/sh
# Makes .venv and installs the package in it, with the extras named in $1.
set -eu
cd "$(dirname "$0")/.."
extras=${1:-binary}
stamp=.venv/installed-$extras
elsewhere="Use conda or Docker instead: see docs/install.md."

fail() {
    echo "Set-up cannot go on: $*" >&2
    exit 1
}

recent() {
    "$1" -c 'import sys, ensurepip; sys.exit(sys.version_info < (3, 12))' >/dev/null 2>&1
}

# A name on PATH may be a shim that fails, so each candidate is run.
find_python() {
    for candidate in ${PYTHON:-} python3.12 python3.13 python3.14 python3 python \
        "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.*/bin/python3; do
        if recent "$candidate"; then echo "$candidate" && return; fi
    done
    command -v uv >/dev/null || return 1
    uv python find --system '>=3.12' 2>/dev/null ||
        { uv python install 3.12 >&2 && uv python find --system 3.12; }
}

[ "$(uname -s) $(uname -m)" = "Linux x86_64" ] ||
    fail "the DOLFINx wheel is for Linux on x86-64, not $(uname -s) on $(uname -m). $elsewhere"
glibc=$(getconf GNU_LIBC_VERSION 2>/dev/null | sed 's/.* 2\.\([0-9]*\).*/\1/')
[ "${glibc:-0}" -ge 34 ] || fail "the DOLFINx wheel needs glibc 2.34 or later. $elsewhere"
${CC:-cc} --version >/dev/null 2>&1 ||
    fail "the kernels need a C compiler. Install one (apt install gcc), or name it in CC."

if ! recent .venv/bin/python; then
    python=$(find_python) ||
        fail "found no Python 3.12 or later with venv. Install one (apt install python3-venv" \
            "python3-dev, pyenv install 3.12, or pip install uv), or name it in PYTHON."
    echo "Making .venv with $python"
    "$python" -m venv --clear .venv
fi
.venv/bin/python -c 'import os, sys, sysconfig
sys.exit(not os.path.exists(sysconfig.get_path("include") + "/Python.h"))' ||
    fail "FFCx needs Python's C headers. Install them (apt install python3-dev)."

if ! cmp -s pyproject.toml "$stamp"; then
    echo "Installing toupin_fenicsx[$extras]; the first time takes a minute or two"
    .venv/bin/python -m pip install --quiet --editable ".[$extras]" ||
        fail "pip could not install the packages; its reasons are above. $elsewhere"
    cp pyproject.toml "$stamp"
fi
