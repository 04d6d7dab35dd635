#!/bin/sh
# This prints slope * k + offset. The arguments are the file with the offset, k and the seed.
# The standard input holds the slope and a weight.
echo run >> "${RUNS_LOG:-/dev/null}"
read -r offset < "$1"
read -r slope weight
if [ "$2" -lt 0 ]; then
    echo "k is negative" >&2
    exit 3
fi
echo "f = $((slope * $2 + offset))"
echo "given_weight = $weight"
echo "given_seed = $3"
echo "pair = $slope $2"
echo "message = done"
