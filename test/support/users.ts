import { inProject } from './sandbox.js';

/** /dev/fuse may be root's alone, so the namespace gets a node of its own. Its processes end with it. */
const AS_USER = `
  mkdir dev home project; touch node; chown "$1" home; chmod 1777 .
  mount -t tmpfs none dev; mknod -m 666 dev/fuse c 10 229; mount --bind dev/fuse /dev/fuse
  mount --bind "$2" project; mount --bind "$SWAPFS_NODE" node
  export HOME=$PWD/home XDG_CONFIG_HOME=$PWD/home SWAPFS_NODE=$PWD/node SWAPFS_CLI=$PWD/project/dist/cli/main.js
  swapfs() { "$SWAPFS_NODE" "$SWAPFS_CLI" "$@"; }; export -f swapfs
  cd home; setpriv --reuid "$1" --regid "$1" --clear-groups bash -ec "$0"`;

export const NOBODY = 65534;
/** No entry in /etc/passwd has it. */
export const UNKNOWN_UID = 54321;

/** Runs a fixed script, which may call `swapfs`, as an ordinary user in the directory `home`. Needs root. */
export function asUser(sandbox, uid, script) {
  return sandbox.inNamespace(AS_USER, script, uid, inProject(''));
}

/** What runs have left in the sandbox: mounts, swap files, logs and directories. */
export async function leftovers(sandbox) {
  return [...sandbox.mounts, await sandbox.sh('find swapfs-* -mindepth 1; find . -maxdepth 1 -name "*-run-*"')].join(
    '',
  );
}
