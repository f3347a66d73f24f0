# Shared by the scripts in this folder: installs what they need, and builds the package.
# Everything that it builds goes under .build, outside the user's own R library.

cd "$(dirname "$0")/.."
root=$(pwd)
export PATH="$PATH:${HOME:-}/.cargo/bin"
export R_LIBS="$root/.build/library${R_LIBS:+:$R_LIBS}"
export MLIRT_TARGET_DIR="$root/.build/cargo"
export CARGO_TARGET_DIR="$MLIRT_TARGET_DIR"
export LANG=C.UTF-8 LC_ALL=C.UTF-8
mkdir -p .build/library

step() {
  printf '\n== %s\n' "$*"
}

# Installs those of the named Debian packages that are absent. Elsewhere it only lists them.
need_packages() {
  if ! command -v apt-get >/dev/null; then
    echo "No apt-get here; expecting the equivalents of: $*"
    return
  fi
  absent=
  for package in "$@"; do
    dpkg-query -W -f='${Status}' "$package" 2>/dev/null | grep -q 'ok installed' ||
      absent="$absent $package"
  done
  [ -n "$absent" ] || return 0
  step "Installing$absent"
  as_root=
  [ "$(id -u)" = 0 ] || as_root=sudo
  # shellcheck disable=SC2086
  { $as_root apt-get update &&
    $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends $absent
  } >"$root/.build/apt.log" 2>&1 || { tail -20 "$root/.build/apt.log"; exit 1; }
}

# Debian 12's plain rustc is too old; its "-web" packages are current.
need_rust() {
  minor=$(rustc --version 2>/dev/null | sed 's/^rustc [0-9]*\.\([0-9]*\).*/\1/')
  suffix=
  if grep -qs bookworm /etc/os-release; then suffix=-web; fi
  if [ "${minor:-0}" -lt "$(sed -n 's/^rust-version = "1.\(.*\)"/\1/p' "$root/src/rust/Cargo.toml")" ]; then
    need_packages ca-certificates "rustc$suffix" "cargo$suffix"
  fi
  if [ "${1:-}" = linters ] && ! { cargo fmt --version && cargo clippy --version; } >/dev/null 2>&1; then
    if command -v rustup >/dev/null; then
      rustup component add rustfmt clippy
    else
      need_packages "rustfmt$suffix" "rust$suffix-clippy"
    fi
  fi
}

# What the package needs to be built. The arguments here and below are further Debian packages.
need_imports() {
  need_packages r-base-dev r-cran-bayesplot r-cran-cli r-cran-coda r-cran-codetools \
    r-cran-generics r-cran-ggplot2 r-cran-gparotation r-cran-loo r-cran-matrix r-cran-nlme \
    r-cran-parallelly r-cran-posterior r-cran-rlang r-cran-stringi r-cran-tidyselect \
    r-cran-withr "$@"
  need_rust
}

# What R CMD check needs too.
need_suggests() {
  need_imports devscripts pandoc qpdf r-cran-bit64 r-cran-callr r-cran-data.table r-cran-emmeans \
    r-cran-future r-cran-future.batchtools r-cran-ggeffects r-cran-gridextra \
    r-cran-haven r-cran-insight r-cran-knitr r-cran-lavaan r-cran-lme4 r-cran-mitools \
    r-cran-multilevel r-cran-parameters r-cran-performance r-cran-psychtools r-cran-rmarkdown \
    r-cran-survey r-cran-testthat r-cran-tibble xz-utils "$@"
}

# Installs the package into .build/library.
install_mlirt() {
  need_imports "$@"
  step "Building mlirt"
  R CMD INSTALL --clean --library=.build/library . >.build/install.log 2>&1 ||
    { cat .build/install.log; exit 1; }
}

# R CMD build would copy all of .build before leaving it out.
copy_sources() {
  mkdir -p "$1"
  tar -c -C "$root" --exclude=./.build --exclude=./.git --exclude=./src/rust/target \
    --exclude='*.o' --exclude='*.so' . | tar -x -C "$1"
}
