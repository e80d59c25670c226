#!/bin/bash
# Runs the host's commands. The host puts NAME.sh into /host/exchange and sends NAME over the second serial port.
# The script's output goes to NAME.out, and its exit status to NAME.status.
cd /host/exchange || exit
exec < /dev/ttyS1
stty -echo clocal

# There is no udev to do these.
modprobe -a fuse loop
chmod 666 /dev/fuse

# Commands leave this unit's cgroup, so that their daemons can be told from the agent and outlive it.
mkdir -p /sys/fs/cgroup/commands

run() {
  echo 0 > /sys/fs/cgroup/commands/cgroup.procs
  (cd "$PROJECT" && exec bash -euo pipefail "/host/exchange/$1.sh") < /dev/null >> "$1.out" 2>&1
  echo $? > "$1.new"
  mv "$1.new" "$1.status"
}

: > boot.status
while read -r name; do run "$name" & done
