#!/bin/sh
# Installs the committed package with DOLFINx's wheel, from a wheel and from a git URL, each into a
# new environment outside the checkout, and runs the README's script there with an empty kernel cache.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
python=$(sh "$root/scripts/find_python.sh")
cd "$scratch"

"$root/.venv/bin/python" -m build --outdir dist "$root" >build.log 2>&1 || { cat build.log; exit 1; }
awk '/^```python/ { copy = 1; next } copy && /^```/ { exit } copy' "$root/README.md" >job.py
cat >>job.py <<'PYTHON'
import pathlib, sys
package = pathlib.Path(tp.__file__).parent
assert package.is_relative_to(sys.prefix) and (package / "py.typed").exists()
assert abs(solution.energy.total / 5.3353e-4 - 1) < 1e-3
solution.plot("P11", warp=20, screenshot=sys.argv[1])
PYTHON

# The pip that comes with Python 3.12 takes no git URL without a host.
for source in "file://$(ls "$scratch"/dist/*.whl)" "git+file://localhost$root"; do
    echo "Installing from $source"
    "$python" -m venv --clear env
    env/bin/python -m pip install --quiet "toupin_fenicsx[binary] @ $source"
    rm -rf cache picture.png
    XDG_CACHE_HOME=$scratch/cache env/bin/mpirun -n 2 env/bin/python -m mpi4py job.py picture.png
    test -s picture.png
done
echo "Both installations run the README's script and draw its picture."
