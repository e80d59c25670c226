# What a new user types. run.sh runs this inside its minimal root, with the working tree in /source.
set -euo pipefail

step() { printf '\n== %s\n' "$*"; }

fresh_clone() {
  cd "$(mktemp -d /var/tmp/clone.XXXXXX)"
  # Some tests run the checkout as another user.
  chmod 755 .
  git clone -q /source .
}

# Sends data through swap on both drivers with the installed command, and uninstalls it.
try_installed() {
  cd /
  head -c 1M /dev/urandom > /tmp/data
  for driver in direct fuse-native; do
    timeout 60 swapfs run --driver "$driver" --memory 64K -- sh -ec 'cp /tmp/data "$TMPDIR"; cmp /tmp/data "$TMPDIR/data"'
  done
  npm uninstall --global swapfs
  hash -r
  test ! -e /usr/local/bin/swapfs
}

git init -q --initial-branch=main /source
git -C /source add .
git -C /source -c user.name=test -c user.email=test@example.invalid commit -qm source

step 'make demo'
fresh_clone
checkout=$PWD
make demo

# The installs come before the tests, whose packages could hide one that the product lacks.
step 'make install'
make install
try_installed

step 'npm pack in a fresh clone, and npm install --global of the tarball'
fresh_clone
npm install --global "./$(npm pack --silent)"
try_installed

step 'npm install --global of a git URL'
npm install --global --allow-git=all git+file:///source
try_installed

step 'make test'
cd "$checkout"
make test TESTS="$*"

step 'fresh-check passed'
