# When a job's many small workers pass its memory limit, the OOM killer takes them and not the larger daemon.
head -c 16M /dev/urandom > /var/tmp/noise
# Each worker holds 8M while it waits to write to a pipe.
job='
  dd if=/var/tmp/noise of="$TMPDIR/data" bs=1M status=none
  pipe=$(mktemp -up /tmp); mkfifo "$pipe"
  for worker in $(seq 24); do
    dd if=/dev/zero bs=8M count=1 status=none 1<> "$pipe" &
    sleep 0.5
  done
  sleep 2
  kill $(jobs -p) 2> /dev/null || true
  wait
  dd if="$TMPDIR/data" iflag=nocache count=0 status=none
  cmp /var/tmp/noise "$TMPDIR/data"'

for user in root user; do
  step "as $user"
  group=$(new_cgroup "oom-$user" 192M)
  become=$([ $user = root ] || echo as_user)
  dmesg --clear
  in_cgroup "$group" $become swapfs run --quiet --memory 32M -- bash -ec "$job" 2>&1 | sed /Killed/d
  expect_equal "$(dmesg | sed -n 's/.*Killed process [0-9]* (\([^)]*\)).*/\1/p' | sort -u)" dd
  expect_nothing_left
done
