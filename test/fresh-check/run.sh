#!/usr/bin/env bash
# Builds a minimal Debian root with Node, make, git and a compiler, and runs steps.sh in it on this working tree.
# Arguments name the test files to run; without any, all run. It needs root, on Debian.
set -euo pipefail

project=$(cd "$(dirname "$0")/../.." && pwd)
if [ "$(id -u)" -ne 0 ]; then
  echo 'fresh-check needs root' >&2
  exit 1
fi

# All mounts and processes are made in namespaces, so they end with this command however it ends.
isolated() {
  unshare --mount --pid --fork --mount-proc --kill-child \
    bash -euc '"$0"; '"$1" "$project/test/support/drop-other-mounts.sh" "${@:2}" &
  wait $!
}

clean_up() {
  local running
  running=$(jobs -p)
  [ -z "$running" ] || { kill -KILL "$running" && wait "$running"; } 2> /dev/null || true
  # The processes of a killed namespace take a moment to go.
  rm -rf --one-file-system "$work" 2> /dev/null || { sleep 2 && rm -rf --one-file-system "$work"; }
}

work=$(mktemp -d "${TMPDIR:-/var/tmp}/swapfs-fresh.XXXXXX")
trap clean_up EXIT
trap 'exit 130' HUP INT TERM
root=$work/root
certificates=/etc/machine-certificates.crt

bootstrap() {
  local suite
  suite=$(. /etc/os-release && echo "$VERSION_CODENAME")
  apt-get update -qq
  apt-get indextargets --format 'deb $(REPO_URI) $(RELEASE) $(COMPONENT)' 'Origin: Debian' 'Identifier: Packages' |
    sort -u > "$work/sources.list"
  if [ ! -s "$work/sources.list" ]; then
    echo "fresh-check takes Debian's mirrors from apt, which has none on this machine" >&2
    exit 1
  fi
  apt-config dump --no-empty Acquire::http Acquire::https > "$work/apt.conf"
  isolated '"$@"; exit' mmdebstrap --quiet --variant=apt --include=make,git,gcc,libc6-dev \
    --aptopt="$work/apt.conf" --dpkgopt=force-unsafe-io "$suite" "$root" "$work/sources.list"
}

# Node as its own tarball has it: the program, its headers, and npm.
copy_node() {
  local node npm
  node=$(node -p process.execPath)
  npm=$(dirname "$(dirname "$(readlink -f "$(command -v npm)")")")
  mkdir -p "$root"/usr/local/{bin,include,lib/node_modules}
  cp "$node" "$root/usr/local/bin/node"
  cp -rL "$(dirname "$(dirname "$node")")/include/node" "$root/usr/local/include"
  cp -rL "$npm" "$root/usr/local/lib/node_modules/npm"
  for name in npm npx; do ln -s "../lib/node_modules/npm/bin/$name-cli.js" "$root/usr/local/bin/$name"; done
  # mount(8) gives its helpers no PATH, so an fstab line needs this, as docs/settings.md says.
  ln -s ../local/bin/node "$root/usr/bin/node"
}

# What it takes to reach the machine's mirror and registry, but no credentials.
copy_network_settings() {
  local key value file
  cp /etc/hosts "$root/etc/hosts"
  for file in /etc/ssl/certs/ca-certificates.crt "${NODE_EXTRA_CA_CERTS:-}" "$(npm config get cafile)"; do
    [ ! -f "$file" ] || cat "$file"
  done > "$root$certificates"
  echo "Acquire::https::CaInfo \"$certificates\";" > "$root/etc/apt/apt.conf.d/zz-certificates"
  for key in registry proxy https-proxy noproxy audit fund update-notifier; do
    value=$(npm config get "$key")
    [[ $value == null || -z $value ]] || echo "$key=$value"
  done > "$root/root/.npmrc"
}

copy_source() {
  mkdir "$root/source"
  git -C "$project" ls-files -z --cached --others --exclude-standard |
    tar c -C "$project" --null --ignore-failed-read -T - | tar x --no-same-owner -C "$root/source"
}

echo '== a minimal Debian root'
bootstrap
# A boot or a container engine makes this link, and fusermount3 needs it to unmount.
ln -sf ../proc/self/mounts "$root/etc/mtab"
copy_node
copy_network_settings
copy_source

environment=(HOME=/root PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin CI=true)
environment+=("NODE_EXTRA_CA_CERTS=$certificates")
for name in {http,https,no}_proxy {HTTP,HTTPS,NO}_PROXY; do
  [ -z "${!name:-}" ] || environment+=("$name=${!name}")
done

# The root is moved over /, since the kernel refuses new user namespaces in a plain chroot.
isolated '
  mount --bind "$1" "$1"; cd "$1"; shift
  mount -t proc proc proc; mount --rbind /sys sys; mount --rbind /dev dev; mount -t tmpfs tmpfs dev/shm
  mount --move . /
  chroot . env -i "$@"; exit' "$root" "${environment[@]}" bash /source/test/fresh-check/steps.sh "$@"
