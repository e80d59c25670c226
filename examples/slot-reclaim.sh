#!/usr/bin/env bash
# A resident page does not need its slot. When free slots run low, the page cleaner takes such slots back.
. "$(dirname "$0")/common.sh"

show swapfs mount mnt --memory 1M --swap a:400K
show dd if=/dev/urandom of=mnt/first bs=4K count=80 status=none
echo 'Closing it gave its 80 pages slots, and they are still resident.'
show cat mnt/.swap/caches

show dd if=/dev/urandom of=mnt/second bs=4K count=18 status=none
echo 'That left 2 of 100 slots free, so the page cleaner reclaimed some. Their pages are dirty again.'
show cat mnt/.swap/caches
show grep slots_reclaimed mnt/.swap/stats

ctl reclaim
show cat mnt/.swap/swaps
show swapfs umount mnt
