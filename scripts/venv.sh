# Sourced by the other scripts, which it gives $root and `use_venv`.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

# use_venv [EXTRA]: install the project into .venv, unless it is there already, and put it on PATH.
use_venv() {
    local venv=$root/.venv
    local stamp=$venv/installed${1:+-$1}
    # A virtual environment holds absolute paths, so a moved checkout needs a new one.
    if [ "$(cat "$venv/checkout" 2>/dev/null)" != "$root" ]; then
        "${PYTHON:-python3}" -m venv --clear "$venv"
        echo "$root" >"$venv/checkout"
    fi
    if ! cmp -s "$root/pyproject.toml" "$stamp"; then
        echo "Installing usrp-isac into $venv" >&2
        "$venv/bin/python" -m pip install --quiet --disable-pip-version-check \
            --editable "$root${1:+[$1]}" >&2
        cp "$root/pyproject.toml" "$stamp"
    fi
    PATH=$venv/bin:$PATH
}
