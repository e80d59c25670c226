#!/bin/sh
# Installs the system packages that are missing for the named purposes, which the usage message lists.
# It uses apt-get, as root or through sudo. Where it cannot, it says what to install.
set -eu

# A package that would start or enable a server is not installed, but unpacked here, where every user can run it.
unpacked=/usr/local/lib/swapfs-test-tools
project=$(cd "$(dirname "$0")/.." && pwd)
test_bin=$project/test/build/bin

# Names from packages.txt. swapfs also runs without the optional ones.
required=''
optional=''
# Debian's names, for the tests and the benchmark.
missing=''
to_unpack=''
to_link=''

# has PROGRAM-OR-PATH
has() {
  PATH="$PATH:/usr/sbin:/sbin" command -v "$1" >/dev/null 2>&1 || [ -e "$1" ]
}

# need PACKAGE PROGRAM-OR-PATH
need() {
  has "$2" || missing="$missing $1"
}

has_library() {
  for directory in /lib /lib64 /usr/lib /usr/lib64 /usr/local/lib /lib/"$(uname -m)"-* /usr/lib/"$(uname -m)"-*; do
    [ ! -e "$directory/$1" ] || return 0
  done
  return 1
}

# packages_for MANAGER prints its names for what is required or optional, each after a space.
packages_for() {
  awk -v manager="$1" -v wanted="$required $optional " '
    $1 == "name" { for (field = 2; field <= NF; field++) if ($field == manager) column = field }
    index(wanted, " " $1 " ") { gsub(",", " ", $column); printf " %s", $column }' "$project/native-deps/packages.txt"
}

# Prints the path of a program from a server's package, installed or unpacked.
locate() {
  for path in "$(command -v "$1")" /usr/lib/postgresql/*/bin/"$1" \
    "$unpacked/usr/bin/$1" "$unpacked"/usr/lib/postgresql/*/bin/"$1"; do
    if [ -x "$path" ]; then
      readlink -f "$path"
      return
    fi
  done
  return 1
}

# need_without_server PACKAGE PROGRAM...: the programs get links in test/build/bin.
need_without_server() {
  locate "$2" >/dev/null || to_unpack="$to_unpack $1"
  shift
  to_link="$to_link $*"
}

for purpose in "$@"; do
  case $purpose in
    build)
      [ -n "${CC:-}" ] || has cc || optional="$optional compiler"
      ;;
    mount)
      has fusermount3 || required="$required fuse3"
      has flock || required="$required flock"
      has_library liblz4.so.1 || required="$required lz4"
      has_library libzstd.so.1 || required="$required zstd"
      has mke2fs || optional="$optional e2fsprogs"
      ;;
    demo)
      has bash || required="$required bash"
      ;;
    dist-check)
      need binutils readelf
      need gcc-aarch64-linux-gnu aarch64-linux-gnu-gcc
      need mmdebstrap mmdebstrap
      need musl-tools musl-gcc
      need qemu-user qemu-aarch64
      ;;
    test)
      need acl setfacl
      need attr setfattr
      need bsdutils script
      need busybox-static busybox
      need conmon conmon
      need e2fsprogs mke2fs
      need fio fio
      need fish fish
      need gcc-aarch64-linux-gnu aarch64-linux-gnu-gcc
      [ "$(uname -m)" = aarch64 ] || need libc6-dev-arm64-cross /usr/aarch64-linux-gnu/include/stdio.h
      need git git
      need libcap2-bin setcap
      need libxml2-utils xmllint
      need man-db man
      need mount losetup
      need musl-tools musl-gcc
      need rsync rsync
      need runc runc
      need sqlite3 sqlite3
      need stress-ng stress-ng
      need systemd-standalone-tmpfiles systemd-tmpfiles
      need util-linux-extra fincore
      need zsh zsh
      need_without_server podman podman
      need_without_server postgresql initdb postgres pg_checksums
      need_without_server prometheus promtool
      ;;
    bench)
      need bindfs bindfs
      need btrfs-progs mkfs.btrfs
      need e2fsprogs mkfs.ext4
      need sqlite3 sqlite3
      need gocryptfs gocryptfs
      need libfuse3-dev /usr/share/doc/libfuse3-dev/examples/passthrough_ll.c
      need pkg-config pkg-config
      ;;
    fresh-check)
      need mmdebstrap mmdebstrap
      ;;
    kernel-check)
      need busybox-static busybox
      need cpio cpio
      need curl curl
      need dbus /lib/systemd/system/dbus.service
      need e2fsprogs mke2fs
      need jq jq
      need kmod depmod
      need qemu-system-x86 qemu-system-x86_64
      need systemd /lib/systemd/systemd
      need xz-utils xz
      ;;
    *)
      echo "usage: $0 [build] [mount] [demo] [test] [dist-check] [bench] [fresh-check] [kernel-check]" >&2
      exit 2
      ;;
  esac
done

give_up() {
  if [ -n "$required$optional" ]; then
    echo 'Some packages that swapfs uses are missing. Install them as root, with one of:'
    for command in 'apt install' 'dnf install' 'apk add' 'pacman -S' 'zypper install'; do
      echo "  $command$(packages_for "${command% *}")"
    done
  fi >&2
  [ -z "$missing$to_unpack" ] || echo "Install these packages (Debian's names) and try again:$missing$to_unpack" >&2
  [ -z "$required$missing$to_unpack" ] || exit 1
  echo 'These are optional, so swapfs goes on without them.' >&2
  exit 0
}

apt_get() {
  $as_root env DEBIAN_FRONTEND=noninteractive apt-get -o DPkg::Lock::Timeout=300 -y -qq --no-install-recommends "$@"
}

# Unpacks a package, and installs the libraries that it depends on, but for a query compiler and a web interface's.
unpack() {
  package=$1
  if [ "$package" = postgresql ]; then
    package=$(apt-cache depends postgresql | sed -n 's/.*Depends: \(postgresql-[0-9]*\)$/\1/p')
  fi
  (cd "$downloads" && apt-get download -qq -o APT::Sandbox::User="$(id -un)" "$package") || give_up
  libraries=$(dpkg-deb -f "$downloads/$package"_*.deb Depends | tr , '\n' | grep '^ *lib' | grep -Ev 'libllvm|libjs' | paste -sd,)
  apt_get satisfy "$libraries" || give_up
  $as_root dpkg-deb -x "$downloads/$package"_*.deb "$unpacked" || give_up
}

# The lists are ours, and are split into words on purpose.
if [ -n "$required$optional$missing$to_unpack" ]; then
  to_install=$(packages_for apt)$missing
  as_root=''
  command -v apt-get >/dev/null 2>&1 || give_up
  if [ "$(id -u)" -ne 0 ]; then
    command -v sudo >/dev/null 2>&1 || give_up
    as_root=sudo
  fi
  echo "installing:$to_install$to_unpack" >&2
  apt_get update || give_up
  [ -z "$to_install" ] || apt_get install $to_install || give_up
  downloads=$(mktemp -d)
  trap 'rm -rf "$downloads"' EXIT
  for name in $to_unpack; do unpack "$name"; done
fi

for program in $to_link; do
  path=$(locate "$program") || { echo "$0: $program is missing from its package" >&2; exit 1; }
  mkdir -p "$test_bin"
  [ "$path" -ef "$test_bin/$program" ] || ln -sf "$path" "$test_bin/$program"
done
