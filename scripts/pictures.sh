#!/usr/bin/env bash
# Draw docs/images, after `make collapse figures`. The tutorial's pictures come from its own commands.
set -euo pipefail
cd "$(dirname "$0")/.."
root=$PWD
images=$root/docs/images
cp results/figures/{rates,collapse}.png "$images"
python benchmarks/accuracy.py --figure

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
# shellcheck disable=SC2016  # the backticks are Markdown's
sed -n '/^```sh$/,/^```$/{/^```/!p}' "$root/docs/tutorial.md" | bash -e
cp tangential.png "$images/map.png"
cp tangential_flux.png "$images/flux.png"
cp scan/sweep_mean_abs_rate.png "$images/sweep.png"
