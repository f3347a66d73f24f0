# Adds the places where Rust is usually installed to PATH. A graphical R often has a short PATH, and
# on Windows R's HOME is not the user's profile.
for folder in "${CARGO_HOME:-}" "${HOME:-}/.cargo" "${USERPROFILE:-}/.cargo" /opt/homebrew /usr/local; do
  if [ -n "$folder" ] && [ -d "$folder/bin" ]; then PATH="$PATH:$(cd "$folder/bin" && pwd)"; fi
done
export PATH
