#!/bin/sh
# Runs copies of `configure`, `configure.win` and `build-engine.sh` on machines that are made of stand-ins.
set -eu
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir -p "$work/bin" "$work/src/rust" "$work/.cargo/bin" "$work/R/bin" "$work/targets" "$work/Documents"
cp configure configure.win "$work"
cp src/Makevars.in src/build-engine.sh "$work/src"
cp src/rust/Cargo.toml "$work/src/rust"
for tool in cat cp dirname head mkdir sed sort tar; do
  ln -s "$(command -v $tool)" "$work/bin"
done

# Takes a program's path and its code.
stand_in() {
  printf '#!/bin/sh\n%s\n' "$2" > "$work/$1"
  chmod +x "$work/$1"
}

# Only ~/.cargo/bin has it, as when R is started from a desktop.
install_rust() {
  stand_in .cargo/bin/rustc "if [ \$1 = --version ]; then echo 'rustc $1 (0 2020-01-01)'; else echo $work/targets/\$4; fi"
  stand_in .cargo/bin/cargo 'echo cargo "$@"'
}

install_r() {
  stand_in R/bin/Rscript "printf $1"
}

# Runs `$script`. Takes the exit status, and then each phrase that it must print.
expect() {
  status=0
  output=$(cd "$work" && HOME="$home" USERPROFILE="$work" R_HOME="$work/R" PATH="$work/bin" /bin/sh $script 2>&1) ||
    status=$?
  [ "$status" = "$1" ] || { echo "$script ended with $status, not $1: $output"; exit 1; }
  shift
  for phrase in "$@"; do
    echo "$output" | grep -qF -e "$phrase" || { echo "$script did not say '$phrase': $output"; exit 1; }
  done
}

expect_written() {
  grep -q -e "$1" "$work/src/Makevars" || { echo "$script did not write '$1':"; cat "$work/src/Makevars"; exit 1; }
}

expect_rust_checked() {
  rm -f "$work"/.cargo/bin/* "$work/src/Makevars"
  expect 1 "cargo was not found" "https://rustup.rs"
  install_rust 1.9.0
  expect 1 "this machine has rustc 1.9.0" "rustup update stable"
  [ ! -e "$work/src/Makevars" ]
  install_rust 1.200.0
}

# Takes R's platform, Rust's name for it, and a flag for the linker.
expect_target() {
  install_r "$1"
  expect 1 "rustup target add $2"
  mkdir "$work/targets/$2"
  expect 0 "Using rustc 1.200.0" "Building for $2"
  expect_written "$work/.cargo/bin.*build-engine.sh $2\$"
  expect_written "$3"
}

script=configure home=$work
expect_rust_checked
install_r x86_64-pc-linux-gnu
expect 0 "Using rustc 1.200.0"
expect_written "$work/.cargo/bin.*build-engine.sh *\$"
expect_written --gc-sections
expect_target x86_64-apple-darwin17.0 x86_64-apple-darwin -dead_strip
expect_target aarch64-apple-darwin20 aarch64-apple-darwin -dead_strip

script=configure.win home=$work/Documents
stand_in bin/cygpath 'echo "$2"'
expect_rust_checked
expect_target x86_64-w64-mingw32 x86_64-pc-windows-gnu -lws2_32
expect_target aarch64-w64-mingw32 aarch64-pc-windows-gnullvm -lws2_32
echo "configure says what to install, and finds R's target."

# This machine has no xz, so the real R unpacks the crates unless tar can do so itself.
stand_in R/bin/Rscript "PATH='$PATH' R_HOME= exec Rscript \"\$@\""
mkdir -p "$work/vendor/crate" "$work/output/x86_64-apple-darwin/release"
: > "$work/vendor/crate/Cargo.toml"
: > "$work/output/x86_64-apple-darwin/release/libipmrs.a"
(cd "$work" && Rscript -e 'tar("src/rust/vendor.tar.xz", "vendor", "xz", tar = "internal")')
cp "$work/.cargo/bin/cargo" "$work/bin"
stand_in build "cd src && CARGO_TARGET_DIR='$work/output' /bin/sh build-engine.sh x86_64-apple-darwin"
script=build
expect 0 --offline "--target x86_64-apple-darwin"
[ -e "$work/src/rust/vendor/crate/Cargo.toml" ]
[ -e "$work/src/libipmrs.a" ]
echo "The offline package unpacks without xz."
