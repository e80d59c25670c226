# Shared by the example scripts: a scratch directory that is cleaned up however the script ends.
set -euo pipefail

project=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
scratch=$(mktemp -d "${TMPDIR:-/var/tmp}/swapfs-example.XXXXXX")
cd "$scratch"

# The examples must not depend on your saved settings.
export XDG_CONFIG_HOME=$scratch

swapfs() { timeout 60 node "$project/dist/cli/main.js" "$@"; }

# Prints a command, then runs it.
show() {
  printf '\n$ %s\n' "$*"
  "$@"
}

ctl() {
  printf '\n$ echo %s > mnt/.swap/ctl\n' "$*"
  echo "$*" > mnt/.swap/ctl
  head -n 1 mnt/.swap/ctl
}

clean_up() {
  cd /
  swapfs umount --lazy "$scratch/mnt" 2>/dev/null || true
  rm -rf "$scratch"
}
trap clean_up EXIT
