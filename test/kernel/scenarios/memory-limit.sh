# A job keeps more data than its cgroup's limit, with the daemon inside that limit.
head -c 20M /dev/urandom > /var/tmp/noise
job='
  for part in $(seq 16); do dd if=/var/tmp/noise of="$TMPDIR/$part" bs=1M skip="$part" iflag=skip_bytes status=none; done
  for part in $(seq 16); do cmp --ignore-initial="$part:0" /var/tmp/noise "$TMPDIR/$part"; done'

step 'on tmpfs the job is killed'
group=$(new_cgroup on-tmpfs 256M)
mount -t tmpfs -o size=1G tmpfs /mnt
refute in_cgroup "$group" env TMPDIR=/mnt sh -ec "$job"
umount /mnt
refute test "$(memory_event "$group" oom_kill)" = 0

for user in root user; do
  step "under swapfs run it finishes, as $user"
  group=$(new_cgroup "as-$user" 256M)
  become=$([ $user = root ] || echo as_user)
  report=$(in_cgroup "$group" $become swapfs run -- sh -ec "$job" 2>&1) || fail "$report"
  echo "$report"
  expect_match "$report" 'RAM pool \S+ of 64M'
  expect_equal "$(memory_event "$group" oom_kill)" 0
  expect_nothing_left
done
