# For scripts that install what they need from Debian: add packages to `missing`, then call `install_missing`.
missing=()

# Each argument is a command, with `:PACKAGE` after it if its package has another name.
need() {
    for tool in "$@"; do
        command -v "${tool%:*}" >/dev/null || missing+=("${tool#*:}")
    done
}

as_root=$([ "$(id -u)" = 0 ] || echo sudo)

install_missing() {
    [ ${#missing[@]} -gt 0 ] || return 0
    command -v apt-get >/dev/null || { echo "install these first: ${missing[*]}" >&2; return 1; }
    $as_root apt-get update -qq
    $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qq "${missing[@]}" >/dev/null
}
