#!/usr/bin/env bash
# Pushes fifteen times the pool through three swap files, looks at where it went, and reads it back.
. "$(dirname "$0")/common.sh"

head -c 960k /dev/urandom > original
show swapfs mount mnt --memory 64K --swap a:400K --swap b:400K --swap c:400K
show dd if=original of=mnt/x bs=4096 status=none
show cat mnt/.swap/swaps
show cat mnt/.swap/caches
show cat mnt/.swap/extents
show swapfs map mnt
show swapfs explain mnt/x 500K
ctl drop
show cmp original mnt/x
show swapfs check --data mnt
show swapfs status mnt
show swapfs umount mnt
printf '\nThe data came back intact, and the swap files are gone.\n'
