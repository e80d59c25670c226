#!/usr/bin/env bash
# Text takes a fraction of its size in swap, a copy takes nothing more, and a delete gives the disk blocks back.
. "$(dirname "$0")/common.sh"

# Prints the first number of that name in status.json.
figure() { grep -m 1 "\"$1\"" mnt/.swap/status.json | tr -cd 0-9; }

report() {
  echo drop > mnt/.swap/ctl
  echo "=> $(figure storedPages) pages in $(figure usedSlots) slots"
}

# These lines are nearly all alike, so they shrink far more than a real log would.
seq -f '2000-01-01T00:00:00Z INFO request %08.0f was answered with 200' 131072 > original
show swapfs mount mnt --memory 1M --swap a:64M --compress zstd
show dd if=original of=mnt/log bs=1M status=none
report
show head -n 4 mnt/.swap/packs

# As cp does from coreutils 9 on, Node copies with copy_file_range. The direct driver then shares the slots.
show node -e 'fs.copyFileSync("mnt/log", "mnt/copy")'
report

echo changed > change
show dd if=change of=mnt/copy conv=notrunc status=none
report
show cmp original mnt/log
show head -n 1 mnt/copy
show swapfs check --data mnt
show swapfs status mnt

show rm mnt/log mnt/copy
ctl trim
show du -k a
show swapfs umount mnt
