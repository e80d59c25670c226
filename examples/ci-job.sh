#!/bin/sh
# A CI step with a private /tmp, which starts empty, keeps at most 512M in RAM, and is gone when the step ends.
# Usage: ci-job.sh make check
exec swapfs run --at /tmp --memory 512M --size 10G -- "$@"
