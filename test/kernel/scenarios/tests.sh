# The project's own tests. Arguments: those of vitest.
# Only the root cgroup can both hold the tests and give their cgroups a memory limit.
echo 0 > /sys/fs/cgroup/cgroup.procs
echo +memory > /sys/fs/cgroup/cgroup.subtree_control
# CI makes a test that cannot mount fail instead of skip.
CI=true node node_modules/vitest/vitest.mjs run --config test/kernel/vitest.config.ts "$@"
