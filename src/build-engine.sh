#!/bin/sh
# Builds the Rust library and copies it here, as libipmrs.a. The argument, if any, is a target to build for.
# Set CARGO_TARGET_DIR to keep the build between installs.
set -eu
output=${CARGO_TARGET_DIR:-$(pwd)/rust/target}
target=${1:-}
set -- --release --locked --workspace --manifest-path rust/Cargo.toml --target-dir "$output"

# A package from `make dist` holds its crates. It builds offline, on two cores, and writes nothing to the home folder.
if [ -f rust/vendor.tar.xz ]; then
  # GNU tar needs the program xz, and R does not.
  tar -xf rust/vendor.tar.xz -C rust 2> /dev/null ||
    "$R_HOME/bin/Rscript" --vanilla -e 'utils::untar("rust/vendor.tar.xz", exdir = "rust", tar = "internal")'
  CARGO_HOME=$(pwd)/rust/vendor/.home
  export CARGO_HOME
  set -- "$@" --offline --jobs 2 --config 'source.crates-io.replace-with="vendored"' \
    --config 'source.vendored.directory="rust/vendor"'
fi

# Rust asks the linker for libgcc_eh, which Rtools lacks, so it is given an empty one.
if [ "$target" = x86_64-pc-windows-gnu ]; then
  mkdir -p "$output/libgcc"
  : > "$output/libgcc/libgcc_eh.a"
  export LIBRARY_PATH="${LIBRARY_PATH:-};$output/libgcc"
  export CARGO_TARGET_X86_64_PC_WINDOWS_GNU_LINKER=x86_64-w64-mingw32.static.posix-gcc.exe
fi

export R_INCLUDE_DIR="${R_INCLUDE_DIR:-$R_HOME/include}"
cargo build "$@" ${target:+--target "$target"}
cp "$output/$target/release/libipmrs.a" .
