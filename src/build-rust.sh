#!/bin/sh
# Builds libmlirt.a. The arguments are the folder for cargo's output, and the target, if any.
# A release has its crates in rust/vendor.tar.xz, and then uses neither the network nor ~/.cargo.
set -eu
. ./find-rust.sh
mkdir -p "$1"
output=$(cd "$1" && { pwd -W 2>/dev/null || pwd; })
target=$2
set --
[ -z "$target" ] || set -- --target "$target"

if [ -f rust/vendor.tar.xz ]; then
  export CARGO_HOME="$output/home"
  mkdir -p "$CARGO_HOME"
  # A folder that is kept between builds may be in use by another.
  if ! cmp -s rust/vendor.tar.xz "$CARGO_HOME/vendor.tar.xz"; then
    # R unpacks it, since a machine may have no xz.
    "$R_HOME/bin/Rscript" --vanilla \
      -e 'untar("rust/vendor.tar.xz", exdir = Sys.getenv("CARGO_HOME"), tar = "internal")'
    cp rust/vendor.tar.xz "$CARGO_HOME"
  fi
  printf '[source.crates-io]\nreplace-with = "vendored"\n[source.vendored]\ndirectory = "%s"\n' \
    home/vendor >"$CARGO_HOME/config.toml"
  set -- --offline "$@"
fi

if [ "$target" = x86_64-pc-windows-gnu ]; then
  # rustc asks the linker for libgcc_eh, which Rtools lacks and does not need; an empty one will do.
  mkdir -p "$output/stub"
  : >"$output/stub/libgcc_eh.a"
  export LIBRARY_PATH="${LIBRARY_PATH:-};$output/stub"
  export CARGO_TARGET_X86_64_PC_WINDOWS_GNU_LINKER=x86_64-w64-mingw32.static.posix-gcc.exe
fi

cargo build --release --locked --jobs 2 --package mlirt --manifest-path rust/Cargo.toml \
  --target-dir "$output" "$@"
cp "$output/$target/release/libmlirt.a" .
