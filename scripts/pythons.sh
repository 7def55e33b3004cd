# Prints the path of a CPython of one version, such as 3.10, from pyenv or from PATH.
find_python() {
    for python in "${PYENV_ROOT:-$HOME/.pyenv}"/versions/"$1".*/bin/python "python$1"; do
        "$python" -c 'import sys; print(sys.executable)' 2>/dev/null && return
    done
    echo "CPython $1 is needed: install it with pyenv, or put python$1 on PATH" >&2
    return 1
}
