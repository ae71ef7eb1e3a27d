#!/usr/bin/env bash
# Set up .venv from the pinned versions if needed, then hand over to tools/run.py.
set -euo pipefail

fail() { echo "run_all.sh: $*" >&2; exit 1; }

script=${BASH_SOURCE[0]}
while [ -L "$script" ]; do
    target=$(readlink "$script")
    case $target in /*) script=$target ;; *) script=$(dirname "$script")/$target ;; esac
done
root=$(CDPATH='' cd -- "$(dirname "$script")" && pwd -P)

python=
for name in ${PYTHON:+"$PYTHON"} python3 python3.{19..11} python; do
    if "$name" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
        python=$name
        break
    fi
done
[ -n "$python" ] || fail "Python 3.11 or later was not found; install it, or set PYTHON to its path."

# Usage errors and --help need no environment.
"$python" "$root/tools/options.py" "$@" || exit $(($? == 3 ? 0 : 2))

# pip is told not to compile, which saves a minute. So Python must keep what it compiles on first
# use, or every notebook and command would start seconds later.
unset PYTHONDONTWRITEBYTECODE

venv=$root/.venv
wanted="$root $(cat "$root/requirements.txt" "$root/pyproject.toml" | cksum)"
if [ "$(cat "$venv/installed" 2>/dev/null)" != "$wanted" ] || ! "$venv/bin/python" -c '' 2>/dev/null; then
    echo "Setting up .venv from requirements.txt ..." >&2
    "$python" -m venv --clear "$venv" || fail "could not create .venv; install Python's venv module."
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --no-compile \
        -r "$root/requirements.txt" -e "$root" ||
        fail "could not install the pinned packages; check the network and pip's message above."
    echo "$wanted" >"$venv/installed"
fi

PATH=$venv/bin:$PATH exec "$venv/bin/python" "$root/tools/run.py" "$@"
