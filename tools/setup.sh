#!/bin/sh
# Installs what `make demo`, `make test` or `make document` needs and this machine lacks. R packages come from apt.
set -eu
purpose=$1

# The apt packages for a field of DESCRIPTION. The packages that are part of R have none.
r_packages() {
  awk -v field="$1:" '/^[^ \t]/ { within = $1 == field; $1 = "" } within' DESCRIPTION |
    tr '\n,' ' \n' | sed -e 's/(.*//' -e 's/[[:space:]]//g' |
    grep -Evx 'compiler|datasets|graphics|grDevices|grid|methods|parallel|splines|stats|stats4|tcltk|tools|utils|' |
    tr '[:upper:]' '[:lower:]' | sed 's/^/r-cran-/'
}

needed="r-base-dev libopenblas0-pthread $(r_packages Imports)"
case $purpose in
  test) needed="$needed $(r_packages Suggests) r-cran-lintr pandoc qpdf git" ;;
  document) needed="$needed r-cran-roxygen2" ;;
esac

as_root() {
  if [ "$(id -u)" -eq 0 ]; then "$@"; else sudo "$@"; fi
}

if command -v apt-get > /dev/null; then
  missing=""
  for package in $needed; do
    dpkg-query --show --showformat '${db:Status-Status}\n' "$package" 2> /dev/null | grep -qx installed ||
      missing="$missing $package"
  done
  if [ -n "$missing" ]; then
    echo "Installing with apt:$missing"
    as_root apt-get update -q
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -qy --no-install-recommends $missing
  fi
else
  echo "This machine has no apt, so nothing is installed. It needs its own forms of:" $needed
fi

# Without cargo, `configure` says what to install.
if ! command -v cargo > /dev/null; then
  exec sh configure
fi

add_component() {
  if ! cargo "$1" --version > /dev/null 2>&1; then
    echo "Installing with rustup: $2"
    rustup component add "$2"
  fi
}

if [ "$purpose" = test ]; then
  add_component clippy clippy
  add_component fmt rustfmt
fi
