#!/usr/bin/env bash
# Tries the tarball of `make dist` with each Node, npm, C library and processor that can be had on one machine.
# It needs root and micromamba, on Debian for x86-64. Arguments name the only parts to run.
set -euo pipefail

project=$(cd "$(dirname "$0")/../.." && pwd)
tarball=$project/swapfs-$(node -p 'require(process.argv[1]).version' "$project/package.json").tgz
if [ "$(id -u)" -ne 0 ] || ! command -v micromamba > /dev/null; then
  echo 'dist-check needs root and micromamba' >&2
  exit 1
fi

work=$(mktemp -d "${TMPDIR:-/var/tmp}/swapfs-dist-check.XXXXXX")
trap 'cd /; umount -l "$work/mnt" 2> /dev/null || true; rm -rf --one-file-system "$work"' EXIT
cd "$work"
export SWAPFS_DIR=$work XDG_CONFIG_HOME=$work npm_config_prefix=$work/global npm_config_prefer_offline=true
unset npm_config_nodedir
installed=$work/global/lib/node_modules/swapfs
seq 1000000 > data

step() { printf '\n== %s\n' "$*"; }

conda_prefix() {
  [ -d "$1" ] || micromamba create --quiet --yes --prefix "$work/$1" --override-channels --channel conda-forge "${@:2}"
}

# use NODE-MAJOR NPM-MAJOR: puts those first on the PATH.
use() {
  conda_prefix "node$1" "nodejs=$1"
  [ -d "npm$2" ] || npm install --silent --prefix "npm$2" "npm@$2"
  PATH=$work/global/bin:$work/npm$2/node_modules/.bin:$work/node$1/bin:$PATH
  step "Node $(node --version), npm $(npm --version)"
}

install_prebuilt() { CC=false npm install --silent --global --ignore-scripts "$tarball"; }

# serve ADDON NODE-COMMAND...: sends data through compressed, encrypted swap on the direct driver.
serve() {
  local swapfs=(timeout 300 "${@:2}" "$installed/dist/cli/main.js")
  { "${swapfs[@]}" doctor || true; } | grep "direct driver .*$1"
  "${swapfs[@]}" mount mnt --foreground --driver direct --memory 256K --size 64M --compress zstd --encrypt &
  until [ -e mnt/.swap ]; do kill -0 $! && sleep 0.1 || return; done
  cp data mnt
  echo drop > mnt/.swap/ctl
  cmp data mnt/data
  "${swapfs[@]}" check --data mnt
  umount mnt
  wait $!
}

run_job() { timeout 60 "$@" run --at d --memory 256K -- sh -ec 'cp data d; cmp data d/data'; }

# Debian 13 is the first with Node 20.
arm64_root() {
  local mirror
  mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' 'Identifier: Packages' | sed -n 1p)
  [ -d arm64 ] || mmdebstrap --quiet --variant=extract --arch=arm64 --include=nodejs,musl-dev,liblz4-1,libzstd1 \
    trixie arm64 "$mirror"
  [ -e arm64/lib ] || ln -s usr/lib arm64/lib
}

undefined_symbols() { readelf --wide --dyn-syms "$1" | awk '$7 == "UND" && $8 { print $8 }'; }

part_symbols() {
  tar xf "$tarball"
  test ! -e package/native-deps/build
  for addon in package/native-deps/prebuilt/*-glibc.node; do
    # A function that glibc 2.28 lacks would be left without a version.
    undefined_symbols "$addon" | { ! grep -Ev '^(napi|uv|EVP)_|@GLIBC_'; }
    newest=$(undefined_symbols "$addon" | grep -o 'GLIBC_.*' | sort -V | tail -n 1)
    echo "${addon##*/} needs $newest"
    printf '%s\n' "$newest" GLIBC_2.28 | sort -VC
  done
}

part_npm() {
  for versions in '20 10' '22 11' '24 12'; do
    (
      use $versions
      install_prebuilt
      serve prebuilt/swapfs-x64-glibc node
      run_job swapfs
      # An upgrade replaces the whole package, and leaves a running mount alone.
      touch "$installed/stale"
      timeout 60 swapfs mount mnt
      install_prebuilt
      test ! -e "$installed/stale"
      cp data mnt
      timeout 60 swapfs umount mnt
      npm uninstall --silent --global swapfs
      test ! -e "$installed" -a ! -L global/bin/swapfs
    )
  done
}

part_source() {
  use 24 12
  install_prebuilt
  rm -r "$installed/native-deps/prebuilt"
  node "$installed/native-deps/build.mjs"
  serve build/swapfs-x64 node
}

part_old_glibc() {
  conda_prefix node20 nodejs=20
  conda_prefix old sysroot_linux-64=2.28 patchelf zstd
  local libraries=$work/old/x86_64-conda-linux-gnu/sysroot/lib64
  cp node20/bin/node old-node
  old/bin/patchelf --set-interpreter "$libraries/ld-linux-x86-64.so.2" old-node
  old/bin/patchelf --force-rpath --set-rpath "$libraries:$work/node20/lib:$work/old/lib" old-node
  ./old-node -p 'process.report.getReport().header.glibcVersionRuntime' | grep -x 2.28
  install_prebuilt
  serve prebuilt/swapfs-x64-glibc ./old-node
  run_job ./old-node "$installed/dist/cli/main.js"
}

part_arm64() {
  arm64_root
  install_prebuilt
  SWAPFS_TIMEOUT=60 serve prebuilt/swapfs-arm64-glibc qemu-aarch64 -L "$work/arm64" arm64/usr/bin/node
}

# try_on_musl ARCH COMPILER RUNNER...: tries the prebuilt addon, and one that is built from source.
try_on_musl() {
  CC="$2" node package/native-deps/build.mjs
  for addon in package/native-deps/{prebuilt/swapfs-"$1"-musl,build/swapfs-"$1"}.node; do
    undefined_symbols "$addon" | grep -E '^(napi|uv|EVP)_' |
      sed 's/.*/__attribute__((weak)) void &(void) { __builtin_trap(); }/' > stubs.c
    $2 -rdynamic "$project/test/dist-check/musl-host.c" stubs.c -o host
    printf '%s: ' "$addon"
    timeout 60 "${@:3}" ./host "./$addon"
  done
}

part_musl() {
  tar xf "$tarball"
  try_on_musl x64 musl-gcc env
  arm64_root
  local musl=$work/arm64/usr/lib/aarch64-linux-musl
  sed -E "s,/usr/(lib|include)/aarch64-linux-musl,$work/arm64&,g" "$musl/musl-gcc.specs" > arm64.specs
  try_on_musl arm64 "aarch64-linux-gnu-gcc -specs $work/arm64.specs" qemu-aarch64 "$musl/libc.so"
}

for part in ${*:-symbols npm source old_glibc arm64 musl}; do
  step "$part"
  ("part_$part")
done
step 'dist-check passed'
