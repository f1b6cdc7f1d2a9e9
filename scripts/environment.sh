# Shared by the scripts beside it, which set $root first.
# shellcheck shell=sh disable=SC2154

venv=$root/.venv

# Prints the Python to build on: $PYTHON, or else the first one that is new enough.
find_python() {
    if [ -n "${PYTHON:-}" ]; then
        set -- "$PYTHON"
    else
        set -- python3 python python3.14 python3.13 python3.12 python3.11 python3.10
    fi
    for candidate; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 10))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    echo "vankamg needs Python 3.10 or later. Tried: $*. Set PYTHON to the one to use." >&2
    return 1
}

# set_up EXTRAS: installs the package with those extras in .venv, unless that is already done.
set_up() {
    # The environment's programs hold absolute paths, so a clone that has moved needs a new one.
    home=$(cat "$venv/.made-in" 2>/dev/null || echo "$root")
    if [ "$home" != "$root" ] || [ ! -x "$venv/bin/python" ]; then
        python=$(find_python)
        echo "Making a virtual environment in $venv" >&2
        "$python" -m venv --clear "$venv" >&2
        echo "$root" >"$venv/.made-in"
    fi
    # Kept only after a whole install, so one that was cut short is tried again.
    receipt=$venv/.installed-$1
    wanted=$(cksum <"$root/pyproject.toml")
    if [ "$(cat "$receipt" 2>/dev/null)" != "$wanted" ]; then
        echo "Installing vankamg[$1]; later runs skip this" >&2
        "$venv/bin/python" -c 'import pip' 2>/dev/null || "$venv/bin/python" -m ensurepip >&2
        (cd "$root" && "$venv/bin/python" -m pip install -q --disable-pip-version-check -e ".[$1]") >&2
        echo "$wanted" >"$receipt"
    fi
}
