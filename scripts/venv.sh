# Sourced by the other scripts, which it gives $root, `use_venv`, `uhd_python` and `use_uhd_venv`.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

# use_venv [EXTRA]: install the project into .venv, unless it is there already, and put it on PATH.
use_venv() {
    install_into "$root/.venv" "${PYTHON:-python3}" "${1:-}"
}

# uhd_python: print the interpreter that has UHD's bindings, or fail if none does. It is $PYTHON if
# that is set, and otherwise an active conda environment's before the system's.
uhd_python() {
    local python pythons=(${CONDA_PREFIX:+"$CONDA_PREFIX/bin/python"} /usr/bin/python3 python3)
    [ -z "${PYTHON:-}" ] || pythons=("$PYTHON")
    for python in "${pythons[@]}"; do
        if _uhd_folder "$python" >/dev/null 2>&1; then
            echo "$python"
            return
        fi
    done
    return 1
}

# use_uhd_venv [EXTRA]: as use_venv, in .venv-uhd, with UHD's bindings and a numpy that suits them.
use_uhd_venv() {
    local venv=$root/.venv-uhd python bindings numpy=numpy
    if ! python=$(uhd_python); then
        echo "No Python has UHD's bindings; run: sudo apt install python3-uhd python3-venv" >&2
        return 2
    fi
    bindings=$(_uhd_folder "$python")
    # Bindings that were built for numpy 1 crash under numpy 2, whose core has this name.
    grep -qsF numpy._core._multiarray_umath "$bindings"/libpyuhd* || numpy="numpy<2"
    # An environment that was made for other bindings has the wrong Python, and is made anew.
    [ "$(readlink "$venv"/lib/python*/site-packages/uhd)" = "$bindings" ] || rm -f "$venv/checkout"
    install_into "$venv" "$python" "${1:-}" "$numpy"
    # Linking just this package keeps the system's other, older ones out of sight.
    ln -sfn "$bindings" "$(python -c 'import sysconfig; print(sysconfig.get_path("platlib"))')/uhd"
}

_uhd_folder() {
    "$1" -c 'import importlib.util as u; print(u.find_spec("uhd").submodule_search_locations[0])'
}

# install_into FOLDER PYTHON EXTRA [REQUIREMENT...]
install_into() {
    local venv=$1 python=$2 extra=$3
    local stamp=$venv/installed${extra:+-$extra}
    shift 3
    # A virtual environment holds absolute paths, so a moved checkout needs a new one.
    if [ "$(cat "$venv/checkout" 2>/dev/null)" != "$root" ]; then
        "$python" -m venv --clear "$venv"
        echo "$root" >"$venv/checkout"
    fi
    if ! cmp -s "$root/pyproject.toml" "$stamp"; then
        echo "Installing usrp-isac into $venv" >&2
        "$venv/bin/python" -m pip install --quiet --disable-pip-version-check \
            --editable "$root${extra:+[$extra]}" "$@" >&2
        cp "$root/pyproject.toml" "$stamp"
    fi
    # The kernel's sources may have changed since, or a compiler may have come.
    "$venv/bin/python" "$root/usrp_isac/kernel/build.py"
    PATH=$venv/bin:$PATH
}
