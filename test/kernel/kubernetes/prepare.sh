#!/usr/bin/env bash
# usage: prepare.sh DIRECTORY. Fills it with the programs and images of a one-node cluster, and starts none of them.
# It needs root, on Debian, and micromamba. All but the driver's image is kept for the next run.
set -euo pipefail

project=$(cd "$(dirname "$0")/../../.." && pwd)
mkdir -p "$1"
cd "$1"
work=$(mktemp -d "$PWD/work.XXXXXX")
trap 'rm -rf --one-file-system "$work"' EXIT
"$project/native-deps/install-packages.sh" test fresh-check

podman() {
  "$project/test/build/bin/podman" --root "$work/images" --runroot "$work/run" --tmpdir "$work/podman" \
    --storage-driver vfs --cgroup-manager cgroupfs --events-backend none "$@"
}

fetch_programs() {
  if ! command -v micromamba > /dev/null; then
    echo 'the kubernetes scenario takes its programs from conda-forge, and needs micromamba' >&2
    exit 1
  fi
  micromamba create --quiet --yes --prefix "$work/conda" --channel conda-forge \
    kubernetes-{node,server,client}=1.34 etcd
  # Unpacked, since installing containerd would start it.
  (cd "$work" && apt-get download -qq -o APT::Sandbox::User=root containerd containernetworking-plugins)
  for package in "$work"/*.deb; do dpkg-deb -x "$package" "$work/debian"; done
  mkdir "$work/bin"
  cp "$work"/conda/bin/{etcd,kube-apiserver,kube-controller-manager,kube-scheduler,kubelet,kubectl} \
    "$work"/debian/usr/bin/{containerd,containerd-shim-runc-v2,ctr} \
    "$work"/debian/usr/lib/cni/{loopback,ptp,host-local} "$work/bin"
  mv "$work/bin" bin
}

# Stands in for Node's official image, so that no image registry is needed: Debian, with this machine's Node and npm.
make_base() {
  local root=$work/base
  apt-get indextargets --format 'deb $(REPO_URI) $(RELEASE) $(COMPONENT)' 'Origin: Debian' 'Identifier: Packages' |
    sort -u > "$work/sources.list"
  apt-config dump --no-empty Acquire::http Acquire::https > "$work/apt.conf"
  mmdebstrap --quiet --variant=apt --skip=chroot/mount --aptopt="$work/apt.conf" --dpkgopt=force-unsafe-io \
    --dpkgopt='path-exclude=/usr/share/'{doc,man,locale}'/*' \
    "$(. /etc/os-release && echo "$VERSION_CODENAME")" "$root" "$work/sources.list"
  mkdir -p "$root/usr/local/lib/node_modules"
  cp "$(node -p process.execPath)" "$root/usr/local/bin/node"
  cp -rL "$(dirname "$(dirname "$(readlink -f "$(command -v npm)")")")" "$root/usr/local/lib/node_modules/npm"
  ln -s ../lib/node_modules/npm/bin/npm-cli.js "$root/usr/local/bin/npm"
  printf 'registry=%s\ncafile=/etc/machine.crt\n' "$(npm config get registry)" > "$root/root/.npmrc"
  cp "${NODE_EXTRA_CA_CERTS:-/etc/ssl/certs/ca-certificates.crt}" "$root/etc/machine.crt"
  tar cf "$work/base.tar" -C "$root" .
  mv "$work/base.tar" base.tar
}

build_images() {
  local policy=(--signature-policy "$work/policy.json") version name
  local build=(build --quiet "${policy[@]}" --isolation chroot --network host --layers=false --pull=never)
  echo '{ "default": [{ "type": "insecureAcceptAnything" }] }' > "$work/policy.json"
  version=$(node -p 'require(process.argv[1]).version' "$project/package.json")

  mkdir -p "$work/busybox/bin" "$work/busybox/tmp"
  cp "$(command -v busybox)" "$work/busybox/bin"
  for name in $(busybox --list | grep -vx busybox); do ln -s busybox "$work/busybox/bin/$name"; done
  tar cf "$work/busybox.tar" -C "$work/busybox" .
  # Its default command also makes it the pause image.
  podman import --quiet "${policy[@]}" --change 'CMD ["/bin/sleep", "inf"]' "$work/busybox.tar" busybox:1.35

  podman import --quiet "${policy[@]}" --change 'ENV PATH=/usr/local/bin:/usr/sbin:/usr/bin' base.tar base
  mkdir "$work/context"
  (cd "$project" && npm pack --silent --ignore-scripts --pack-destination "$work/context")
  podman "${build[@]}" --build-arg BASE=localhost/base -t "swapfs:$version" -f "$project/Containerfile" "$work/context"
  # A release with other code, to upgrade to.
  printf 'FROM localhost/swapfs:%s\nRUN echo >> /usr/local/lib/node_modules/swapfs/dist/mount/daemon.cjs\n' "$version" \
    > "$work/context/Containerfile"
  podman "${build[@]}" -t swapfs:next "$work/context"
  rm -f images.tar
  podman save --quiet "${policy[@]}" --multi-image-archive -o images.tar busybox:1.35 "swapfs:$version" swapfs:next
}

[ -d bin ] || fetch_programs
[ -f base.tar ] || make_base
build_images
