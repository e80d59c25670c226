import { writeFileSync } from 'node:fs';
import type { Sandbox } from './sandbox.js';

/** Makes the image `busybox`, with whatever libraries this machine's busybox needs and one file under /seed. */
const IMPORT = `
  mkdir -p image/bin image/seed; echo seeded > image/seed/file
  cp "$(command -v busybox)" image/bin
  for name in $(busybox --list | grep -vx busybox); do ln -s busybox "image/bin/$name"; done
  for library in $(ldd image/bin/busybox 2> /dev/null | grep -o '/[^ ]*'); do cp --parents "$library" image; done
  tar cf image.tar -C image .
  podman import --quiet --signature-policy policy.json image.tar busybox`;

/** A relative parent puts the container's cgroup under this process's own, and leaves nothing behind. */
const RUN_FLAGS = ['--pull=never', '--network=none', '--cgroups=no-conmon', '--cgroup-parent=.'];

/** Gives a sandbox a Podman whose state is all inside it. Returns a function that runs a script in a new container. */
export async function setUpPodman(sandbox: Sandbox, pluginSocket: string) {
  const quoted = (name) => JSON.stringify(sandbox.path(name));
  const files = {
    'policy.json': '{ "default": [{ "type": "insecureAcceptAnything" }] }',
    'storage.conf': `[storage]\ndriver = "vfs"\ngraphroot = ${quoted('graph')}\nrunroot = ${quoted('run')}`,
    'containers.conf': `
      [containers]
      # Podman's own limits are higher than a container that runs the tests may grant.
      default_ulimits = ["nofile=1024:1024", "nproc=4096:4096"]
      [network]
      network_config_dir = ${quoted('networks')}
      network_backend = "cni"
      [engine]
      runtime = "runc"
      cgroup_manager = "cgroupfs"
      events_logger = "none"
      lock_type = "file"
      volume_plugin_timeout = 120
      tmp_dir = ${quoted('podman')}
      [engine.volume_plugins]
      swapfs = ${JSON.stringify(pluginSocket)}`,
  };
  for (const [name, text] of Object.entries(files)) writeFileSync(sandbox.path(name), `${text}\n`);
  sandbox.env.CONTAINERS_CONF = sandbox.path('containers.conf');
  sandbox.env.CONTAINERS_STORAGE_CONF = sandbox.path('storage.conf');
  sandbox.onEnd(() => sandbox.run('podman', 'rm', '--all', '--force', '--time', 0));
  await sandbox.sh(IMPORT);
  return (flags: string, script: string) =>
    sandbox.run('podman', 'run', '--rm', ...RUN_FLAGS, ...flags.split(' '), 'localhost/busybox', 'sh', '-ec', script);
}
