# Functions for every script that the host sends.
set -E
trap 'echo "failed: line $LINENO: $BASH_COMMAND" >&2' ERR

step() { printf -- '-- %s (at %d s)\n' "$*" "$SECONDS"; }

fail() {
  echo "failed: $*" >&2
  exit 1
}

# expect_equal ACTUAL EXPECTED
expect_equal() { [ "$1" = "$2" ] || fail "line ${BASH_LINENO[0]}: expected '$2', got '$1'"; }

# expect_match TEXT REGULAR-EXPRESSION
expect_match() { [[ $1 =~ $2 ]] || fail "line ${BASH_LINENO[0]}: '$1' does not match '$2'"; }

# refute COMMAND...: `set -e` ignores a command that is negated with `!`.
refute() { ! "$@" || fail "line ${BASH_LINENO[0]}: expected a failure of: $*"; }

# eventually COMMAND...: tries again for up to two minutes.
eventually() {
  local deadline=$((SECONDS + 120))
  until "$@"; do
    ((SECONDS < deadline)) || fail "line ${BASH_LINENO[0]}: never succeeded: $*"
    sleep 0.5
  done
}

start_unit() { systemctl start "$1" || fail "$(journalctl --no-pager --lines 20 --unit "$1")"; }

as_user() { setpriv --reuid user --regid user --clear-groups env HOME=/home/user "$@"; }

has_ended() { ! grep -qsv '^[0-9]* (.*) Z ' "/proc/$1/stat"; }

# status_of DIRECTORY JQ-FILTER
status_of() { swapfs status --json "$1" | jq -r "$2"; }

# new_cgroup NAME LIMIT: prints the directory of a new cgroup with that memory limit.
new_cgroup() {
  echo +memory > /sys/fs/cgroup/cgroup.subtree_control
  mkdir "/sys/fs/cgroup/$1"
  echo "$2" > "/sys/fs/cgroup/$1/memory.max"
  echo "/sys/fs/cgroup/$1"
}

# in_cgroup DIRECTORY COMMAND...
in_cgroup() (
  echo 0 > "$1/cgroup.procs"
  "${@:2}"
)

# memory_event CGROUP NAME: a counter of memory.events.
memory_event() { sed -n "s/^$2 //p" "$1/memory.events"; }

# No mount, loop device or default swap file is left.
expect_nothing_left() {
  expect_equal "$(findmnt -rno TARGET -t fuse.swapfs || true)" ''
  expect_equal "$(losetup --list --noheadings; find /sys/block /dev -maxdepth 1 -name 'loop????')" ''
  expect_equal "$(find /var/tmp -path '/var/tmp/swapfs-[0-9]*' -name '*.swap')" ''
}

# write_noise FILE SIZE: prints the checksum of what it wrote. No two pages are alike, and none compresses.
write_noise() {
  head -c "$2" /dev/urandom > /var/tmp/noise
  dd if=/var/tmp/noise of="$1" bs=1M status=none && cksum < /var/tmp/noise
}

# expect_checksum FILE CHECKSUM: reads past the kernel's cache.
expect_checksum() {
  sync "$1"
  dd if="$1" iflag=nocache count=0 status=none
  expect_equal "$(cksum < "$1")" "$2"
}

# expect_no_data_in SWAP-FILE: it is gone, or holds no more than its signature.
expect_no_data_in() { [ ! -e "$1" ] || (($(stat -c %b "$1") <= 64)) || fail "$1 still holds data"; }
