#!/bin/sh
#SBATCH --mem=1G
#SBATCH --time=30
# A Slurm job with 20G of scratch space at $TMPDIR, without root.
# Usage: sbatch slurm-job.sh sort -S 256M -o sorted.txt huge.txt

# The swap file belongs on the node's own disk. Some sites name a directory there in SLURM_TMPDIR.
export SWAPFS_DIR="${SLURM_TMPDIR:-${SWAPFS_DIR:-/var/tmp}}"

# The pool gets a quarter of the job's memory, which Slurm gives in MiB.
set -- swapfs run --memory "$((SLURM_MEM_PER_NODE / 4))M" --size 20G -- "$@"

# On a node without fusermount3, swapfs can mount in a user namespace.
command -v fusermount3 > /dev/null || set -- unshare --map-root-user "$@"
exec "$@"
