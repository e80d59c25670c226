#!/bin/sh
# Installs the system packages that are missing for the named purposes: mount, test, bench.
# It uses apt-get, as root or through sudo. Where it cannot, it says what to install.
set -eu

missing=''

# need PACKAGE PROGRAM-OR-PATH
need() {
  PATH="$PATH:/usr/sbin:/sbin" command -v "$2" >/dev/null 2>&1 || [ -e "$2" ] || missing="$missing $1"
}

for purpose in "$@"; do
  case $purpose in
    mount)
      need fuse3 fusermount3
      need util-linux flock
      ;;
    test)
      need fio fio
      need git git
      need libxml2-utils xmllint
      need man-db man
      need mount losetup
      need prometheus promtool
      need rsync rsync
      need sqlite3 sqlite3
      need stress-ng stress-ng
      need bsdutils script
      ;;
    bench)
      need bindfs bindfs
      need gocryptfs gocryptfs
      need libfuse3-dev /usr/share/doc/libfuse3-dev/examples/passthrough_ll.c
      need pkg-config pkg-config
      ;;
    *)
      echo "usage: $0 [mount] [test] [bench]" >&2
      exit 2
      ;;
  esac
done
[ -n "$missing" ] || exit 0

give_up() {
  echo "swapfs needs these packages (Debian's names); install them and try again:$missing" >&2
  exit 1
}

as_root=''
command -v apt-get >/dev/null 2>&1 || give_up
if [ "$(id -u)" -ne 0 ]; then
  command -v sudo >/dev/null 2>&1 || give_up
  as_root=sudo
fi

echo "installing:$missing" >&2
$as_root apt-get update -qq || give_up
# The list is ours, and is split into words on purpose.
$as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing || give_up
