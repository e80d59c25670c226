#!/bin/sh
# Installs the system packages that are missing for the named purposes: mount, test, bench.
# It uses apt-get, as root or through sudo. Where it cannot, it says what to install.
set -eu

missing=''
wants_promtool=''
test_bin=$(cd "$(dirname "$0")/.." && pwd)/test/build/bin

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
      command -v promtool >/dev/null 2>&1 || [ -x "$test_bin/promtool" ] || wants_promtool=yes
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
[ -n "$missing$wants_promtool" ] || exit 0

give_up() {
  echo "swapfs needs these packages (Debian's names); install them and try again:$missing${wants_promtool:+ prometheus (for promtool)}" >&2
  exit 1
}

as_root=''
command -v apt-get >/dev/null 2>&1 || give_up
if [ "$(id -u)" -ne 0 ]; then
  command -v sudo >/dev/null 2>&1 || give_up
  as_root=sudo
fi

$as_root apt-get update -qq || give_up
if [ -n "$missing" ]; then
  echo "installing:$missing" >&2
  # The list is ours, and is split into words on purpose.
  $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing || give_up
fi

# Installing promtool's package would start a server, so the one program is taken out of it.
if [ -n "$wants_promtool" ]; then
  download=$(mktemp -d)
  trap 'rm -rf "$download"' EXIT
  (cd "$download" && apt-get download -qq prometheus && dpkg-deb -x prometheus_*.deb .) || give_up
  install -D "$download/usr/bin/promtool" "$test_bin/promtool" || give_up
fi
