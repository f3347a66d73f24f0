#!/bin/sh
# Builds the Rust library into the folder given first; further arguments go to cargo.
# A release has its crates in rust/vendor.tar.xz, and then uses neither the network nor ~/.cargo.
set -eu
mkdir -p "$1"
target=$(cd "$1" && { pwd -W 2>/dev/null || pwd; })
shift

if [ -f rust/vendor.tar.xz ]; then
  export CARGO_HOME="$target/home"
  mkdir -p "$CARGO_HOME"
  # A folder that is kept between builds may be in use by another.
  if ! cmp -s rust/vendor.tar.xz "$CARGO_HOME/vendor.tar.xz"; then
    xz -dc rust/vendor.tar.xz | (cd "$CARGO_HOME" && tar -xf -)
    cp rust/vendor.tar.xz "$CARGO_HOME"
  fi
  printf '[source.crates-io]\nreplace-with = "vendored"\n[source.vendored]\ndirectory = "%s"\n' \
    "$CARGO_HOME/vendor" >"$CARGO_HOME/config.toml"
  set -- --offline "$@"
fi

cargo build --release --locked --jobs 2 --package mlirt --manifest-path rust/Cargo.toml \
  --target-dir "$target" "$@"
