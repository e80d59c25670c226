# `--fs ext4` makes progress under a mixed load while memory is short for the load and the daemon alike.
# Arguments: what is short of memory (cgroup or machine), and the seconds that each load runs.
short=$1 seconds=$2
PF_LOCAL_THROTTLE=0x100000

mib() { awk -v name="$1:" '$1 == name { print int($2 / 1024) }' /proc/meminfo; }
scanned() { sed -n "s/^pgscan_$1 //p" /proc/vmstat; }

if [ "$short" = cgroup ]; then
  sizes=(--limit 256)
  counter=file
else
  # The limit is all of the machine's memory, so it is never reached.
  sizes=(--limit "$(mib MemTotal)" --spare $(($(mib MemTotal) - $(mib MemAvailable) + 24)) --pool 64)
  counter=kswapd
fi

# Copies the load's output, and adds whether PR_SET_IO_FLUSHER holds for its daemon.
note_flusher() {
  while IFS= read -r line; do
    echo "$line"
    [[ $line =~ ^the\ daemon\ is\ process\ ([0-9]+) ]] || continue
    flags=$(sed 's/.*) //' "/proc/${BASH_REMATCH[1]}/stat" | cut -d' ' -f7)
    echo $((flags & PF_LOCAL_THROTTLE ? 1 : 0)) > /run/is-flusher
  done
}

echo +memory > /sys/fs/cgroup/cgroup.subtree_control
for has_capability in 1 0; do
  step "CAP_SYS_RESOURCE: $has_capability"
  drop=()
  ((has_capability)) || drop=(setpriv --bounding-set -sys_resource --inh-caps -sys_resource)
  before=$(scanned $counter)
  "${drop[@]}" node test/soak/memory-check.mjs --fs ext4 --seconds "$seconds" --patience 240 --data 384 "${sizes[@]}" |
    note_flusher
  expect_equal "$(cat /run/is-flusher)" $has_capability
  (($(scanned $counter) > before)) || fail 'memory was never short'
  expect_nothing_left
done
